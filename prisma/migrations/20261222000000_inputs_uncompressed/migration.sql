-- Compressing a value costs more time than all the rest of storing it. One that fits in a page stays in its row.
ALTER TABLE "tasks" ALTER COLUMN "data" SET STORAGE EXTERNAL, SET (toast_tuple_target = 8160);
