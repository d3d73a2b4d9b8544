-- A small blob that fits in a page stays in its row.
ALTER TABLE "blob_chunks" SET (toast_tuple_target = 8160);

CREATE INDEX "engines_instance_idx" ON "engines"("instance");
