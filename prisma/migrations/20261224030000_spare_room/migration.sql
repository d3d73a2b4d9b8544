-- With no index and no long values, emptying it needs no page.
CREATE TABLE "spare_room" ("filler" INTEGER NOT NULL) WITH (fillfactor = 10);
