-- Wider keys would rewrite every task and result. So keys start again at their end, and skip those that are in use.
ALTER TABLE "sessions" ADD COLUMN "ordinal" BIGINT;
UPDATE "sessions" SET "ordinal" = "key";
CREATE SEQUENCE "sessions_ordinal_seq" OWNED BY "sessions"."ordinal";
SELECT setval('sessions_ordinal_seq', last_value, is_called) FROM "sessions_key_seq";
ALTER TABLE "sessions" ALTER COLUMN "ordinal" SET DEFAULT nextval('sessions_ordinal_seq'), ALTER COLUMN "ordinal" SET NOT NULL;

CREATE INDEX "sessions_ordinal_idx" ON "sessions"("ordinal");
CREATE INDEX "sessions_owner_ordinal_idx" ON "sessions"("owner", "ordinal");

ALTER SEQUENCE "sessions_key_seq" CYCLE;
ALTER SEQUENCE "shapes_id_seq" MINVALUE 2 START 2 CYCLE;
ALTER SEQUENCE "engine_commands_id_seq" CYCLE;
ALTER SEQUENCE "requests_id_seq" CYCLE;

CREATE FUNCTION "free_session_key"() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  WHILE EXISTS (SELECT FROM "sessions" WHERE "key" = NEW."key") LOOP
    NEW."key" := nextval('sessions_key_seq');
  END LOOP;
  RETURN NEW;
END $$;

CREATE FUNCTION "free_id"() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  taken BOOLEAN;
BEGIN
  LOOP
    EXECUTE format('SELECT true FROM %s WHERE id = $1', TG_RELID::regclass) INTO taken USING NEW."id";
    EXIT WHEN taken IS NULL;
    NEW."id" := nextval(pg_get_serial_sequence(TG_RELID::regclass::text, 'id'));
  END LOOP;
  RETURN NEW;
END $$;

CREATE TRIGGER "free_key" BEFORE INSERT ON "sessions" FOR EACH ROW EXECUTE FUNCTION "free_session_key"();
CREATE TRIGGER "free_id" BEFORE INSERT ON "shapes" FOR EACH ROW EXECUTE FUNCTION "free_id"();
CREATE TRIGGER "free_id" BEFORE INSERT ON "engine_commands" FOR EACH ROW EXECUTE FUNCTION "free_id"();
