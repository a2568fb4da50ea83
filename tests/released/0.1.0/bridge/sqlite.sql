CREATE TABLE catch (site TEXT REFERENCES sites, species TEXT, pass INTEGER, fish INTEGER);
INSERT INTO "catch" VALUES('Mill Run','brook trout',1,45);
INSERT INTO "catch" VALUES('Mill Run','brook trout',2,18);
INSERT INTO "catch" VALUES('Mill Run','brook trout',3,8);
INSERT INTO "catch" VALUES('Fox Creek','brook trout',1,22);
INSERT INTO "catch" VALUES('Fox Creek','brook trout',2,11);
INSERT INTO "catch" VALUES('Fox Creek','brook trout',3,3);
INSERT INTO "catch" VALUES('Ash Brook','brook trout',1,71);
INSERT INTO "catch" VALUES('Ash Brook','brook trout',2,25);
INSERT INTO "catch" VALUES('Ash Brook','brook trout',3,12);
INSERT INTO "catch" VALUES('Elk Fork','brook trout',1,9);
INSERT INTO "catch" VALUES('Elk Fork','brook trout',2,5);
INSERT INTO "catch" VALUES('Elk Fork','brook trout',3,1);
INSERT INTO "catch" VALUES('Cold Spring','brook trout',1,52);
INSERT INTO "catch" VALUES('Cold Spring','brook trout',2,19);
INSERT INTO "catch" VALUES('Cold Spring','brook trout',3,9);
INSERT INTO "catch" VALUES('Long Riffle','brook trout',1,30);
INSERT INTO "catch" VALUES('Long Riffle','brook trout',2,16);
INSERT INTO "catch" VALUES('Long Riffle','brook trout',3,5);
INSERT INTO "catch" VALUES('Mill Run','slimy sculpin',1,60);
INSERT INTO "catch" VALUES('Mill Run','slimy sculpin',2,41);
INSERT INTO "catch" VALUES('Mill Run','slimy sculpin',3,25);
INSERT INTO "catch" VALUES('Fox Creek','slimy sculpin',1,18);
INSERT INTO "catch" VALUES('Fox Creek','slimy sculpin',2,14);
INSERT INTO "catch" VALUES('Fox Creek','slimy sculpin',3,8);
INSERT INTO "catch" VALUES('Ash Brook','slimy sculpin',1,95);
INSERT INTO "catch" VALUES('Ash Brook','slimy sculpin',2,58);
INSERT INTO "catch" VALUES('Ash Brook','slimy sculpin',3,44);
INSERT INTO "catch" VALUES('Elk Fork','slimy sculpin',1,33);
INSERT INTO "catch" VALUES('Elk Fork','slimy sculpin',2,19);
INSERT INTO "catch" VALUES('Elk Fork','slimy sculpin',3,15);
INSERT INTO "catch" VALUES('Cold Spring','slimy sculpin',1,12);
INSERT INTO "catch" VALUES('Cold Spring','slimy sculpin',2,9);
INSERT INTO "catch" VALUES('Cold Spring','slimy sculpin',3,4);
INSERT INTO "catch" VALUES('Long Riffle','slimy sculpin',1,77);
INSERT INTO "catch" VALUES('Long Riffle','slimy sculpin',2,50);
INSERT INTO "catch" VALUES('Long Riffle','slimy sculpin',3,31);
CREATE TABLE fish_abundance (
	species TEXT, 
	site TEXT, 
	caught BIGINT, 
	estimate DOUBLE, 
	se DOUBLE, 
	lower DOUBLE, 
	upper DOUBLE, 
	detection DOUBLE, 
	density DOUBLE, 
	density_lower DOUBLE, 
	density_upper DOUBLE, 
	median DOUBLE, 
	plugin_lower DOUBLE, 
	plugin_upper DOUBLE, 
	status TEXT, 
	fishcount_revision BIGINT
);
INSERT INTO "fish_abundance" VALUES('brook trout','Ash Brook',108,1.15705695727190516208e+02,3.51265476177518465306e+00,110.0,124.0,9.31939467737936344526e-01,1.86622089882565345142e-01,1.77419354838709686372e-01,0.2,NULL,111.0,122.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('brook trout','Cold Spring',80,8.5767163257899056818e+01,2.91808301751960597059e+00,81.0,92.0,9.31939467737936344526e-01,2.45049037879711578691e-01,2.31428571428571427937e-01,2.62857142857142844771e-01,NULL,82.0,91.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('brook trout','Elk Fork',15,1.62669985970438730755e+01,1.24345026411237125074e+00,15.0,19.0,9.31939467737936344526e-01,8.56157820897045923613e-02,7.89473684210526271964e-02,0.1,NULL,15.0,19.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('brook trout','Fox Creek',36,3.87208979490124676203e+01,1.87248742327788053607e+00,36.0,43.0,9.31939467737936344526e-01,1.38288921246473101023e-01,1.2857142857142855874e-01,1.53571428571428580944e-01,NULL,36.0,43.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('brook trout','Long Riffle',51,54.7593974861329,2.25312951069638822687e+00,51.0,60.0,9.31939467737936344526e-01,1.01406291640986842561e-01,9.44444444444444419772e-02,1.11111111111111104943e-01,NULL,51.0,59.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('brook trout','Mill Run',71,76.1440635356268,2.71868847441072869486e+00,72.0,82.0,9.31939467737936344526e-01,1.85717228135675122002e-01,1.75609756097560965049e-01,0.2,NULL,72.0,81.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Ash Brook',197,2.73150599816486305826e+02,1.96917965476653265e+01,240.0,317.0,7.19105980367681252296e-01,4.40565483574977934111e-01,3.87096774193548376352e-01,5.11290322580645106853e-01,NULL,254.0,294.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Cold Spring',25,3.54169058977060942079e+01,4.53170361134262,28.0,46.0,7.19105980367681252296e-01,1.01191159707731695438e-01,0.08,1.31428571428571422385e-01,NULL,29.0,44.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Elk Fork',67,9.34681567383384788189e+01,8.47615066656771354303e+00,80.0,113.0,7.19105980367681252296e-01,4.91937667043886750484e-01,4.21052631578947345047e-01,5.94736842105263119329e-01,NULL,82.0,106.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Fox Creek',40,5.6149495483646227e+01,6.00127001211062793828e+00,46.0,70.0,7.19105980367681252296e-01,2.00533912441593659137e-01,1.64285714285714284921e-01,0.25,NULL,48.0,66.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Long Riffle',158,2.19245866893041949194e+02,1.6372351123706103237e+01,192.0,256.0,7.19105980367681252296e-01,4.06010864616744349131e-01,3.55555555555555569124e-01,4.74074074074074092166e-01,NULL,202.0,238.0,'ok',1);
INSERT INTO "fish_abundance" VALUES('slimy sculpin','Mill Run',126,1.75016342443036336364e+02,1.36305422434529042161e+01,152.0,206.0,7.19105980367681252296e-01,4.26869127909844714441e-01,3.7073170731707316694e-01,5.02439024390243904605e-01,NULL,160.0,192.0,'ok',1);
CREATE TABLE fish_models (
	species TEXT, 
	model TEXT, 
	abundance TEXT, 
	detection TEXT, 
	presence TEXT, 
	reach_share TEXT, 
	mixture TEXT, 
	parameters BIGINT, 
	log_likelihood DOUBLE, 
	aicc DOUBLE, 
	criterion TEXT, 
	criterion_value DOUBLE, 
	delta DOUBLE, 
	weight DOUBLE, 
	status TEXT, 
	fishcount_revision BIGINT
);
INSERT INTO "fish_models" VALUES('brook trout','negative_binomial','~ 1','~ 1',NULL,NULL,'negative_binomial',3,-5.27478504252447919506e+01,1.23495700850489583896e+02,'aicc',1.23495700850489583896e+02,0.0,9.99999999999996447286e-01,'ok',1);
INSERT INTO "fish_models" VALUES('brook trout','poisson','~ 1','~ 1',NULL,NULL,'poisson',2,-9.09976689551482422792e+01,1.89995337910296484551e+02,'aicc',1.89995337910296484551e+02,66.4996370598069,3.62900267376217144682e-15,'ok',1);
INSERT INTO "fish_models" VALUES('slimy sculpin','negative_binomial','~ 1','~ 1',NULL,NULL,'negative_binomial',3,-6.06959263994283446672e+01,1.39391852798856689336e+02,'aicc',1.39391852798856689336e+02,0.0,1.0,'ok',1);
INSERT INTO "fish_models" VALUES('slimy sculpin','poisson','~ 1','~ 1',NULL,NULL,'poisson',2,-1.70147382153931630462e+02,3.48294764307863260912e+02,'aicc',3.48294764307863260912e+02,2.08902911509006571576e+02,4.33819569514301199867e-46,'ok',1);
CREATE TABLE fish_warnings (
	code TEXT, 
	message TEXT, 
	place TEXT, 
	fishcount_revision BIGINT
);
CREATE TABLE fishcount_status (
	dataset VARCHAR(64) NOT NULL, 
	analysis VARCHAR(64) NOT NULL, 
	revision BIGINT, 
	stale BOOLEAN NOT NULL, 
	reason TEXT, 
	updated DATETIME NOT NULL, 
	fingerprint VARCHAR(64) NOT NULL, 
	PRIMARY KEY (dataset, analysis)
);
INSERT INTO "fishcount_status" VALUES('sqlite','streams',1,0,NULL,'2026-12-20 06:16:47.129162','e2f91f65be760983071537d4032f2ca29d8ac0a0db2860aefe2ccf9e4eb2367e');
CREATE TABLE sites (site TEXT PRIMARY KEY, area REAL);
INSERT INTO "sites" VALUES('Mill Run',410.0);
INSERT INTO "sites" VALUES('Fox Creek',280.0);
INSERT INTO "sites" VALUES('Ash Brook',620.0);
INSERT INTO "sites" VALUES('Elk Fork',190.0);
INSERT INTO "sites" VALUES('Cold Spring',350.0);
INSERT INTO "sites" VALUES('Long Riffle',540.0);
