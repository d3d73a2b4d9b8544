ALTER TYPE "data_kind" ADD VALUE 'cbor';
ALTER TYPE "data_kind" ADD VALUE 'cbor_blob';

ALTER TABLE "brokers" ADD COLUMN "features" TEXT[] DEFAULT ARRAY[]::TEXT[];
ALTER TABLE "grid" ADD COLUMN "features" TEXT[] DEFAULT ARRAY[]::TEXT[];
ALTER TABLE "gates" ADD COLUMN "barrier" INTEGER;
ALTER TABLE "session_progress" ADD COLUMN "left_cancelled" BOOLEAN NOT NULL DEFAULT false;

CREATE INDEX "gates_barriers" ON "gates"("session_key", "first_index") WHERE (kind = ANY (ARRAY['barrier'::text, 'check'::text]));

-- An old broker that was frozen or cut off may come back when sessions rely on what it lacks, and its own code cannot
-- know. A broker renews its row and its leases in one statement, so this takes both from it. The lock makes whoever
-- adds a feature wait for a renewal in flight, and then see it.
CREATE FUNCTION "refuse_old_broker"() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  needed TEXT[];
BEGIN
  SELECT "features" INTO needed FROM "grid" FOR SHARE;
  IF NOT NEW."features" @> needed THEN
    RAISE EXCEPTION 'this broker is too old for the grid, whose sessions need %; upgrade it', array_to_string(needed, ', ');
  END IF;
  RETURN NEW;
END $$;

CREATE TRIGGER "refuse_old_broker" BEFORE INSERT ON "brokers" FOR EACH ROW EXECUTE FUNCTION "refuse_old_broker"();
