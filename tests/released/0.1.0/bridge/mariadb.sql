CREATE TABLE `sites` (
  `site` varchar(40) NOT NULL,
  `area` double DEFAULT NULL,
  PRIMARY KEY (`site`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO sites VALUES ('Ash Brook',620.0e0);
INSERT INTO sites VALUES ('Cold Spring',350.0e0);
INSERT INTO sites VALUES ('Elk Fork',190.0e0);
INSERT INTO sites VALUES ('Fox Creek',280.0e0);
INSERT INTO sites VALUES ('Long Riffle',540.0e0);
INSERT INTO sites VALUES ('Mill Run',410.0e0);
CREATE TABLE `catch` (
  `site` varchar(40) DEFAULT NULL,
  `species` varchar(40) DEFAULT NULL,
  `pass` int(11) DEFAULT NULL,
  `fish` int(11) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO catch VALUES ('Mill Run','brook trout',1,45);
INSERT INTO catch VALUES ('Mill Run','brook trout',2,18);
INSERT INTO catch VALUES ('Mill Run','brook trout',3,8);
INSERT INTO catch VALUES ('Fox Creek','brook trout',1,22);
INSERT INTO catch VALUES ('Fox Creek','brook trout',2,11);
INSERT INTO catch VALUES ('Fox Creek','brook trout',3,3);
INSERT INTO catch VALUES ('Ash Brook','brook trout',1,71);
INSERT INTO catch VALUES ('Ash Brook','brook trout',2,25);
INSERT INTO catch VALUES ('Ash Brook','brook trout',3,12);
INSERT INTO catch VALUES ('Elk Fork','brook trout',1,9);
INSERT INTO catch VALUES ('Elk Fork','brook trout',2,5);
INSERT INTO catch VALUES ('Elk Fork','brook trout',3,1);
INSERT INTO catch VALUES ('Cold Spring','brook trout',1,52);
INSERT INTO catch VALUES ('Cold Spring','brook trout',2,19);
INSERT INTO catch VALUES ('Cold Spring','brook trout',3,9);
INSERT INTO catch VALUES ('Long Riffle','brook trout',1,30);
INSERT INTO catch VALUES ('Long Riffle','brook trout',2,16);
INSERT INTO catch VALUES ('Long Riffle','brook trout',3,5);
INSERT INTO catch VALUES ('Mill Run','slimy sculpin',1,60);
INSERT INTO catch VALUES ('Mill Run','slimy sculpin',2,41);
INSERT INTO catch VALUES ('Mill Run','slimy sculpin',3,25);
INSERT INTO catch VALUES ('Fox Creek','slimy sculpin',1,18);
INSERT INTO catch VALUES ('Fox Creek','slimy sculpin',2,14);
INSERT INTO catch VALUES ('Fox Creek','slimy sculpin',3,8);
INSERT INTO catch VALUES ('Ash Brook','slimy sculpin',1,95);
INSERT INTO catch VALUES ('Ash Brook','slimy sculpin',2,58);
INSERT INTO catch VALUES ('Ash Brook','slimy sculpin',3,44);
INSERT INTO catch VALUES ('Elk Fork','slimy sculpin',1,33);
INSERT INTO catch VALUES ('Elk Fork','slimy sculpin',2,19);
INSERT INTO catch VALUES ('Elk Fork','slimy sculpin',3,15);
INSERT INTO catch VALUES ('Cold Spring','slimy sculpin',1,12);
INSERT INTO catch VALUES ('Cold Spring','slimy sculpin',2,9);
INSERT INTO catch VALUES ('Cold Spring','slimy sculpin',3,4);
INSERT INTO catch VALUES ('Long Riffle','slimy sculpin',1,77);
INSERT INTO catch VALUES ('Long Riffle','slimy sculpin',2,50);
INSERT INTO catch VALUES ('Long Riffle','slimy sculpin',3,31);
CREATE TABLE `fishcount_status` (
  `dataset` varchar(64) NOT NULL,
  `analysis` varchar(64) NOT NULL,
  `revision` bigint(20) DEFAULT NULL,
  `stale` tinyint(1) NOT NULL,
  `reason` text DEFAULT NULL,
  `updated` datetime NOT NULL,
  `fingerprint` varchar(64) NOT NULL,
  PRIMARY KEY (`dataset`,`analysis`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO fishcount_status VALUES ('mariadb','streams',1,0,NULL,'2026-12-20 06:16:53','af9d8af34fb8d533d8dc32b2c4e83bb3a234500fd3d428e11bf938c47b8d5cf8');
CREATE TABLE `fish_abundance` (
  `species` text DEFAULT NULL,
  `site` text DEFAULT NULL,
  `caught` bigint(20) DEFAULT NULL,
  `estimate` double DEFAULT NULL,
  `se` double DEFAULT NULL,
  `lower` double DEFAULT NULL,
  `upper` double DEFAULT NULL,
  `detection` double DEFAULT NULL,
  `density` double DEFAULT NULL,
  `density_lower` double DEFAULT NULL,
  `density_upper` double DEFAULT NULL,
  `median` double DEFAULT NULL,
  `plugin_lower` double DEFAULT NULL,
  `plugin_upper` double DEFAULT NULL,
  `status` text DEFAULT NULL,
  `fishcount_revision` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO fish_abundance VALUES ('brook trout','Ash Brook',108,115.70569572719052e0,3.5126547617751847e0,110.0e0,124.0e0,0.9319394677379363e0,0.18662208988256535e0,0.1774193548387097e0,0.2e0,NULL,111.0e0,122.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('brook trout','Cold Spring',80,85.76716325789906e0,2.918083017519606e0,81.0e0,92.0e0,0.9319394677379363e0,0.24504903787971158e0,0.23142857142857143e0,0.26285714285714284e0,NULL,82.0e0,91.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('brook trout','Elk Fork',15,16.266998597043873e0,1.2434502641123713e0,15.0e0,19.0e0,0.9319394677379363e0,0.08561578208970459e0,0.07894736842105263e0,0.1e0,NULL,15.0e0,19.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('brook trout','Fox Creek',36,38.72089794901247e0,1.8724874232778805e0,36.0e0,43.0e0,0.9319394677379363e0,0.1382889212464731e0,0.12857142857142856e0,0.15357142857142858e0,NULL,36.0e0,43.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('brook trout','Long Riffle',51,54.7593974861329e0,2.2531295106963882e0,51.0e0,60.0e0,0.9319394677379363e0,0.10140629164098684e0,0.09444444444444444e0,0.1111111111111111e0,NULL,51.0e0,59.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('brook trout','Mill Run',71,76.1440635356268e0,2.7186884744107287e0,72.0e0,82.0e0,0.9319394677379363e0,0.18571722813567512e0,0.17560975609756097e0,0.2e0,NULL,72.0e0,81.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Ash Brook',197,273.1505998164863e0,19.691796547665327e0,240.0e0,317.0e0,0.7191059803676813e0,0.44056548357497793e0,0.3870967741935484e0,0.5112903225806451e0,NULL,254.0e0,294.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Cold Spring',25,35.416905897706094e0,4.53170361134262e0,28.0e0,46.0e0,0.7191059803676813e0,0.1011911597077317e0,0.08e0,0.13142857142857142e0,NULL,29.0e0,44.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Elk Fork',67,93.46815673833848e0,8.476150666567714e0,80.0e0,113.0e0,0.7191059803676813e0,0.49193766704388675e0,0.42105263157894735e0,0.5947368421052631e0,NULL,82.0e0,106.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Fox Creek',40,56.14949548364623e0,6.001270012110628e0,46.0e0,70.0e0,0.7191059803676813e0,0.20053391244159366e0,0.16428571428571428e0,0.25e0,NULL,48.0e0,66.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Long Riffle',158,219.24586689304195e0,16.372351123706103e0,192.0e0,256.0e0,0.7191059803676813e0,0.40601086461674435e0,0.35555555555555557e0,0.4740740740740741e0,NULL,202.0e0,238.0e0,'ok',1);
INSERT INTO fish_abundance VALUES ('slimy sculpin','Mill Run',126,175.01634244303634e0,13.630542243452904e0,152.0e0,206.0e0,0.7191059803676813e0,0.4268691279098447e0,0.37073170731707317e0,0.5024390243902439e0,NULL,160.0e0,192.0e0,'ok',1);
CREATE TABLE `fish_models` (
  `species` text DEFAULT NULL,
  `model` text DEFAULT NULL,
  `abundance` text DEFAULT NULL,
  `detection` text DEFAULT NULL,
  `presence` text DEFAULT NULL,
  `reach_share` text DEFAULT NULL,
  `mixture` text DEFAULT NULL,
  `parameters` bigint(20) DEFAULT NULL,
  `log_likelihood` double DEFAULT NULL,
  `aicc` double DEFAULT NULL,
  `criterion` text DEFAULT NULL,
  `criterion_value` double DEFAULT NULL,
  `delta` double DEFAULT NULL,
  `weight` double DEFAULT NULL,
  `status` text DEFAULT NULL,
  `fishcount_revision` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
INSERT INTO fish_models VALUES ('brook trout','negative_binomial','~ 1','~ 1',NULL,NULL,'negative_binomial',3,-52.74785042524479e0,123.49570085048958e0,'aicc',123.49570085048958e0,0.0e0,0.9999999999999964e0,'ok',1);
INSERT INTO fish_models VALUES ('brook trout','poisson','~ 1','~ 1',NULL,NULL,'poisson',2,-90.99766895514824e0,189.99533791029648e0,'aicc',189.99533791029648e0,66.4996370598069e0,3.6290026737621714e-15,'ok',1);
INSERT INTO fish_models VALUES ('slimy sculpin','negative_binomial','~ 1','~ 1',NULL,NULL,'negative_binomial',3,-60.695926399428345e0,139.3918527988567e0,'aicc',139.3918527988567e0,0.0e0,1.0e0,'ok',1);
INSERT INTO fish_models VALUES ('slimy sculpin','poisson','~ 1','~ 1',NULL,NULL,'poisson',2,-170.14738215393163e0,348.29476430786326e0,'aicc',348.29476430786326e0,208.90291150900657e0,4.338195695143012e-46,'ok',1);
CREATE TABLE `fish_warnings` (
  `code` text DEFAULT NULL,
  `message` text DEFAULT NULL,
  `place` text DEFAULT NULL,
  `fishcount_revision` bigint(20) DEFAULT NULL
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
