CREATE TABLE public.catch (
    site character varying(40),
    species character varying(40),
    pass integer,
    fish integer
);
CREATE TABLE public.fish_abundance (
    species text,
    site text,
    caught bigint,
    estimate double precision,
    se double precision,
    lower double precision,
    upper double precision,
    detection double precision,
    density double precision,
    density_lower double precision,
    density_upper double precision,
    median double precision,
    plugin_lower double precision,
    plugin_upper double precision,
    status text,
    fishcount_revision bigint
);
CREATE TABLE public.fish_models (
    species text,
    model text,
    abundance text,
    detection text,
    presence text,
    reach_share text,
    mixture text,
    parameters bigint,
    log_likelihood double precision,
    aicc double precision,
    criterion text,
    criterion_value double precision,
    delta double precision,
    weight double precision,
    status text,
    fishcount_revision bigint
);
CREATE TABLE public.fish_warnings (
    code text,
    message text,
    place text,
    fishcount_revision bigint
);
CREATE TABLE public.fishcount_status (
    dataset character varying(64) NOT NULL,
    analysis character varying(64) NOT NULL,
    revision bigint,
    stale boolean NOT NULL,
    reason text,
    updated timestamp with time zone NOT NULL,
    fingerprint character varying(64) NOT NULL
);
CREATE TABLE public.sites (
    site character varying(40) NOT NULL,
    area double precision
);
INSERT INTO public.catch VALUES ('Mill Run', 'brook trout', 1, 45);
INSERT INTO public.catch VALUES ('Mill Run', 'brook trout', 2, 18);
INSERT INTO public.catch VALUES ('Mill Run', 'brook trout', 3, 8);
INSERT INTO public.catch VALUES ('Fox Creek', 'brook trout', 1, 22);
INSERT INTO public.catch VALUES ('Fox Creek', 'brook trout', 2, 11);
INSERT INTO public.catch VALUES ('Fox Creek', 'brook trout', 3, 3);
INSERT INTO public.catch VALUES ('Ash Brook', 'brook trout', 1, 71);
INSERT INTO public.catch VALUES ('Ash Brook', 'brook trout', 2, 25);
INSERT INTO public.catch VALUES ('Ash Brook', 'brook trout', 3, 12);
INSERT INTO public.catch VALUES ('Elk Fork', 'brook trout', 1, 9);
INSERT INTO public.catch VALUES ('Elk Fork', 'brook trout', 2, 5);
INSERT INTO public.catch VALUES ('Elk Fork', 'brook trout', 3, 1);
INSERT INTO public.catch VALUES ('Cold Spring', 'brook trout', 1, 52);
INSERT INTO public.catch VALUES ('Cold Spring', 'brook trout', 2, 19);
INSERT INTO public.catch VALUES ('Cold Spring', 'brook trout', 3, 9);
INSERT INTO public.catch VALUES ('Long Riffle', 'brook trout', 1, 30);
INSERT INTO public.catch VALUES ('Long Riffle', 'brook trout', 2, 16);
INSERT INTO public.catch VALUES ('Long Riffle', 'brook trout', 3, 5);
INSERT INTO public.catch VALUES ('Mill Run', 'slimy sculpin', 1, 60);
INSERT INTO public.catch VALUES ('Mill Run', 'slimy sculpin', 2, 41);
INSERT INTO public.catch VALUES ('Mill Run', 'slimy sculpin', 3, 25);
INSERT INTO public.catch VALUES ('Fox Creek', 'slimy sculpin', 1, 18);
INSERT INTO public.catch VALUES ('Fox Creek', 'slimy sculpin', 2, 14);
INSERT INTO public.catch VALUES ('Fox Creek', 'slimy sculpin', 3, 8);
INSERT INTO public.catch VALUES ('Ash Brook', 'slimy sculpin', 1, 95);
INSERT INTO public.catch VALUES ('Ash Brook', 'slimy sculpin', 2, 58);
INSERT INTO public.catch VALUES ('Ash Brook', 'slimy sculpin', 3, 44);
INSERT INTO public.catch VALUES ('Elk Fork', 'slimy sculpin', 1, 33);
INSERT INTO public.catch VALUES ('Elk Fork', 'slimy sculpin', 2, 19);
INSERT INTO public.catch VALUES ('Elk Fork', 'slimy sculpin', 3, 15);
INSERT INTO public.catch VALUES ('Cold Spring', 'slimy sculpin', 1, 12);
INSERT INTO public.catch VALUES ('Cold Spring', 'slimy sculpin', 2, 9);
INSERT INTO public.catch VALUES ('Cold Spring', 'slimy sculpin', 3, 4);
INSERT INTO public.catch VALUES ('Long Riffle', 'slimy sculpin', 1, 77);
INSERT INTO public.catch VALUES ('Long Riffle', 'slimy sculpin', 2, 50);
INSERT INTO public.catch VALUES ('Long Riffle', 'slimy sculpin', 3, 31);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Ash Brook', 108, 115.70569572719052, 3.5126547617751847, 110, 124, 0.9319394677379363, 0.18662208988256535, 0.1774193548387097, 0.2, NULL, 111, 122, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Cold Spring', 80, 85.76716325789906, 2.918083017519606, 81, 92, 0.9319394677379363, 0.24504903787971158, 0.23142857142857143, 0.26285714285714284, NULL, 82, 91, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Elk Fork', 15, 16.266998597043873, 1.2434502641123713, 15, 19, 0.9319394677379363, 0.08561578208970459, 0.07894736842105263, 0.1, NULL, 15, 19, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Fox Creek', 36, 38.72089794901247, 1.8724874232778805, 36, 43, 0.9319394677379363, 0.1382889212464731, 0.12857142857142856, 0.15357142857142858, NULL, 36, 43, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Long Riffle', 51, 54.7593974861329, 2.2531295106963882, 51, 60, 0.9319394677379363, 0.10140629164098684, 0.09444444444444444, 0.1111111111111111, NULL, 51, 59, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('brook trout', 'Mill Run', 71, 76.1440635356268, 2.7186884744107287, 72, 82, 0.9319394677379363, 0.18571722813567512, 0.17560975609756097, 0.2, NULL, 72, 81, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Ash Brook', 197, 273.1505998164863, 19.691796547665327, 240, 317, 0.7191059803676813, 0.44056548357497793, 0.3870967741935484, 0.5112903225806451, NULL, 254, 294, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Cold Spring', 25, 35.416905897706094, 4.53170361134262, 28, 46, 0.7191059803676813, 0.1011911597077317, 0.08, 0.13142857142857142, NULL, 29, 44, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Elk Fork', 67, 93.46815673833848, 8.476150666567714, 80, 113, 0.7191059803676813, 0.49193766704388675, 0.42105263157894735, 0.5947368421052631, NULL, 82, 106, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Fox Creek', 40, 56.14949548364623, 6.001270012110628, 46, 70, 0.7191059803676813, 0.20053391244159366, 0.16428571428571428, 0.25, NULL, 48, 66, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Long Riffle', 158, 219.24586689304195, 16.372351123706103, 192, 256, 0.7191059803676813, 0.40601086461674435, 0.35555555555555557, 0.4740740740740741, NULL, 202, 238, 'ok', 1);
INSERT INTO public.fish_abundance VALUES ('slimy sculpin', 'Mill Run', 126, 175.01634244303634, 13.630542243452904, 152, 206, 0.7191059803676813, 0.4268691279098447, 0.37073170731707317, 0.5024390243902439, NULL, 160, 192, 'ok', 1);
INSERT INTO public.fish_models VALUES ('brook trout', 'negative_binomial', '~ 1', '~ 1', NULL, NULL, 'negative_binomial', 3, -52.74785042524479, 123.49570085048958, 'aicc', 123.49570085048958, 0, 0.9999999999999964, 'ok', 1);
INSERT INTO public.fish_models VALUES ('brook trout', 'poisson', '~ 1', '~ 1', NULL, NULL, 'poisson', 2, -90.99766895514824, 189.99533791029648, 'aicc', 189.99533791029648, 66.4996370598069, 3.6290026737621714e-15, 'ok', 1);
INSERT INTO public.fish_models VALUES ('slimy sculpin', 'negative_binomial', '~ 1', '~ 1', NULL, NULL, 'negative_binomial', 3, -60.695926399428345, 139.3918527988567, 'aicc', 139.3918527988567, 0, 1, 'ok', 1);
INSERT INTO public.fish_models VALUES ('slimy sculpin', 'poisson', '~ 1', '~ 1', NULL, NULL, 'poisson', 2, -170.14738215393163, 348.29476430786326, 'aicc', 348.29476430786326, 208.90291150900657, 4.338195695143012e-46, 'ok', 1);
INSERT INTO public.fishcount_status VALUES ('postgresql', 'streams', 1, false, NULL, '2026-12-20 06:16:50.192657+00', 'fada42ed60193ff9cc3cd6410d15fa87aa53998fecba5f4366a1d1fb160cfa8f');
INSERT INTO public.sites VALUES ('Mill Run', 410);
INSERT INTO public.sites VALUES ('Fox Creek', 280);
INSERT INTO public.sites VALUES ('Ash Brook', 620);
INSERT INTO public.sites VALUES ('Elk Fork', 190);
INSERT INTO public.sites VALUES ('Cold Spring', 350);
INSERT INTO public.sites VALUES ('Long Riffle', 540);
ALTER TABLE ONLY public.fishcount_status
    ADD CONSTRAINT fishcount_status_pkey PRIMARY KEY (dataset, analysis);
ALTER TABLE ONLY public.sites
    ADD CONSTRAINT sites_pkey PRIMARY KEY (site);
