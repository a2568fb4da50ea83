"""Makes fish.db beside this file: invented three-pass catches of two species at six sites."""

import sqlite3
from contextlib import closing
from pathlib import Path

AREAS = {"Mill Run": 410, "Fox Creek": 280, "Ash Brook": 620, "Elk Fork": 190, "Cold Spring": 350, "Long Riffle": 540}
CATCHES = {
    "brook trout": [(45, 18, 8), (22, 11, 3), (71, 25, 12), (9, 5, 1), (52, 19, 9), (30, 16, 5)],
    "slimy sculpin": [(60, 41, 25), (18, 14, 8), (95, 58, 44), (33, 19, 15), (12, 9, 4), (77, 50, 31)],
}

with closing(sqlite3.connect(Path(__file__).with_name("fish.db"))) as database, database:
    database.execute("CREATE TABLE sites (site TEXT PRIMARY KEY, area REAL)")
    database.execute("CREATE TABLE catch (site TEXT REFERENCES sites, species TEXT, pass INTEGER, fish INTEGER)")
    database.executemany("INSERT INTO sites VALUES (?, ?)", AREAS.items())
    for species, of_species in CATCHES.items():
        for site, passes in zip(AREAS, of_species, strict=True):
            rows = [(site, species, number, fish) for number, fish in enumerate(passes, 1)]
            database.executemany("INSERT INTO catch VALUES (?, ?, ?, ?)", rows)
