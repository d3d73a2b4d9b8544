-- As for tasks, but in a transaction of its own: one that locked both tables could deadlock with a running broker.
ALTER TABLE "results" ALTER COLUMN "data" SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160);
