CREATE TYPE "data_kind" AS ENUM ('none', 'json', 'raw', 'json_blob', 'raw_blob', 'command', 'barrier');

CREATE TYPE "end_state" AS ENUM ('succeeded', 'failed', 'cancelled', 'skipped');

CREATE TYPE "engine_state" AS ENUM ('online', 'draining', 'disconnected', 'offline');

CREATE TYPE "list_kind" AS ENUM ('none', 'grey', 'black');

CREATE TABLE "grid" (
    "id" TEXT NOT NULL,

    CONSTRAINT "grid_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "brokers" (
    "id" TEXT NOT NULL,
    "address" TEXT NOT NULL,
    "engines" INTEGER NOT NULL DEFAULT 0,
    "expected" DOUBLE PRECISION NOT NULL DEFAULT 0,
    "expires_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "brokers_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "pools" (
    "name" TEXT NOT NULL,
    "epoch" INTEGER NOT NULL DEFAULT 0,
    "holder" TEXT,
    "expires_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "settings" JSONB NOT NULL DEFAULT '{}',

    CONSTRAINT "pools_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "sessions" (
    "key" SERIAL NOT NULL,
    "id" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "owner" TEXT NOT NULL,
    "open_key" TEXT,
    "pool" TEXT NOT NULL,
    "priority" INTEGER NOT NULL,
    "spec" JSONB NOT NULL,
    "runtime" JSONB NOT NULL,
    "state_version" INTEGER NOT NULL DEFAULT 0,
    "paused" BOOLEAN NOT NULL DEFAULT false,
    "task_count" INTEGER NOT NULL DEFAULT 0,
    "shapes" INTEGER[] DEFAULT ARRAY[]::INTEGER[],
    "gates" INTEGER NOT NULL DEFAULT 0,
    "delete_after_ms" DOUBLE PRECISION,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "closed_at" TIMESTAMPTZ(3),
    "cancelled_at" TIMESTAMPTZ(3),
    "deleted_at" TIMESTAMPTZ(3),

    CONSTRAINT "sessions_pkey" PRIMARY KEY ("key")
);

CREATE TABLE "session_progress" (
    "session_key" INTEGER NOT NULL,
    "running" INTEGER NOT NULL DEFAULT 0,
    "succeeded" INTEGER NOT NULL DEFAULT 0,
    "failed" INTEGER NOT NULL DEFAULT 0,
    "cancelled" INTEGER NOT NULL DEFAULT 0,
    "skipped" INTEGER NOT NULL DEFAULT 0,
    "last_sequence" BIGINT NOT NULL DEFAULT 0,
    "first_open_index" INTEGER NOT NULL DEFAULT 0,
    "error" TEXT,
    "rest_cancelled" BOOLEAN NOT NULL DEFAULT false,
    "error_wait" TEXT,
    "warning" TEXT,
    "statistics" JSONB,
    "ended_at" TIMESTAMPTZ(3),

    CONSTRAINT "session_progress_pkey" PRIMARY KEY ("session_key")
);

CREATE TABLE "submissions" (
    "session_key" INTEGER NOT NULL,
    "key" TEXT NOT NULL,
    "first_index" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "after_sequence" BIGINT NOT NULL,

    CONSTRAINT "submissions_pkey" PRIMARY KEY ("session_key","key")
);

CREATE TABLE "shapes" (
    "id" SERIAL NOT NULL,
    "session_key" INTEGER NOT NULL,
    "hash" TEXT NOT NULL,
    "command" BOOLEAN NOT NULL,
    "cleanup" BOOLEAN NOT NULL DEFAULT false,
    "needs" JSONB NOT NULL,
    "ahead" TEXT[] DEFAULT ARRAY[]::TEXT[],

    CONSTRAINT "shapes_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "tasks" (
    "session_key" INTEGER NOT NULL,
    "index" INTEGER NOT NULL,
    "shape" INTEGER NOT NULL,
    "kind" "data_kind" NOT NULL,
    "name" TEXT,
    "affinity" TEXT,
    "elements" TEXT,
    "gated" BOOLEAN,
    "details" TEXT,
    "data" BYTEA NOT NULL,

    CONSTRAINT "tasks_pkey" PRIMARY KEY ("session_key","index")
);

CREATE TABLE "gates" (
    "session_key" INTEGER NOT NULL,
    "first_index" INTEGER NOT NULL,
    "count" INTEGER NOT NULL,
    "shape" INTEGER NOT NULL,
    "kind" TEXT NOT NULL,
    "ranges" INTEGER[],
    "waits" TEXT[],

    CONSTRAINT "gates_pkey" PRIMARY KEY ("session_key","first_index")
);

CREATE TABLE "waits" (
    "session_key" INTEGER NOT NULL,
    "key" TEXT NOT NULL,
    "at_start" BOOLEAN NOT NULL,
    "on_session_key" INTEGER,
    "ranges" INTEGER[],
    "until" TIMESTAMPTZ(3),
    "met" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "waits_pkey" PRIMARY KEY ("session_key","key")
);

CREATE TABLE "engine_commands" (
    "id" SERIAL NOT NULL,
    "session_key" INTEGER NOT NULL,
    "key" TEXT NOT NULL,
    "run" BYTEA NOT NULL,

    CONSTRAINT "engine_commands_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "results" (
    "session_key" INTEGER NOT NULL,
    "index" INTEGER NOT NULL,
    "sequence" BIGINT NOT NULL,
    "started_at" TIMESTAMPTZ(6),
    "ended_at" TIMESTAMPTZ(6),
    "state" "end_state" NOT NULL,
    "kind" "data_kind" NOT NULL,
    "attempt" INTEGER,
    "exit_code" INTEGER,
    "engine" TEXT,
    "error" TEXT,
    "placement" TEXT,
    "usage" BYTEA,
    "data" BYTEA NOT NULL,

    CONSTRAINT "results_pkey" PRIMARY KEY ("session_key","index")
);

CREATE TABLE "attempts" (
    "session_key" INTEGER NOT NULL,
    "index" INTEGER NOT NULL,
    "number" INTEGER NOT NULL,
    "exit_code" INTEGER,
    "started_at" TIMESTAMPTZ(6),
    "ended_at" TIMESTAMPTZ(6) NOT NULL,
    "outcome" TEXT NOT NULL,
    "engine" TEXT NOT NULL,
    "error" TEXT,
    "usage" BYTEA,
    "forgiven" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "attempts_pkey" PRIMARY KEY ("session_key","index","number")
);

CREATE TABLE "task_notes" (
    "session_key" INTEGER NOT NULL,
    "index" INTEGER NOT NULL,
    "progress" DOUBLE PRECISION,
    "posted" BYTEA,
    "checkpoint" BYTEA,
    "blobs" TEXT[],

    CONSTRAINT "task_notes_pkey" PRIMARY KEY ("session_key","index")
);

CREATE TABLE "state_updates" (
    "session_key" INTEGER NOT NULL,
    "version" INTEGER NOT NULL,
    "from_index" INTEGER NOT NULL,
    "replaces" BOOLEAN NOT NULL,
    "key" TEXT,
    "kind" "data_kind" NOT NULL,
    "data" BYTEA NOT NULL,

    CONSTRAINT "state_updates_pkey" PRIMARY KEY ("session_key","version")
);

CREATE TABLE "libraries" (
    "id" SERIAL NOT NULL,
    "name" TEXT NOT NULL,
    "version" TEXT NOT NULL,
    "hash" TEXT NOT NULL,
    "dependencies" TEXT[],
    "main" TEXT NOT NULL,
    "bytes" BIGINT NOT NULL,
    "owner" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "libraries_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "logs" (
    "session_key" INTEGER NOT NULL,
    "index" INTEGER NOT NULL,
    "attempt" INTEGER NOT NULL,
    "number" INTEGER NOT NULL,
    "stderr" BOOLEAN NOT NULL,
    "data" BYTEA NOT NULL,

    CONSTRAINT "logs_pkey" PRIMARY KEY ("session_key","index","attempt","number")
);

CREATE TABLE "engines" (
    "name" TEXT NOT NULL,
    "pool" TEXT NOT NULL,
    "instance" TEXT NOT NULL,
    "state" "engine_state" NOT NULL,
    "slots" INTEGER NOT NULL,
    "properties" JSONB NOT NULL,
    "broker" TEXT NOT NULL,
    "changed_at" TIMESTAMPTZ(3) NOT NULL,
    "quarantined" BOOLEAN NOT NULL DEFAULT false,
    "custom_properties" JSONB NOT NULL DEFAULT '{}',
    "drained" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "engines_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "engine_groups" (
    "pool" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "task_limit" INTEGER,
    "started" INTEGER NOT NULL,
    "drained" BOOLEAN NOT NULL,

    CONSTRAINT "engine_groups_pkey" PRIMARY KEY ("pool","name")
);

CREATE TABLE "listings" (
    "session_key" INTEGER NOT NULL,
    "engine" TEXT NOT NULL,
    "failures" INTEGER NOT NULL,
    "list" "list_kind" NOT NULL,

    CONSTRAINT "listings_pkey" PRIMARY KEY ("session_key","engine")
);

CREATE TABLE "users" (
    "name" TEXT NOT NULL,
    "scheme" TEXT,
    "scheme_locked" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "users_pkey" PRIMARY KEY ("name")
);

CREATE TABLE "slots" (
    "pool" TEXT NOT NULL,
    "engine" TEXT NOT NULL,
    "number" INTEGER NOT NULL,
    "session_key" INTEGER NOT NULL,
    "runs" INTEGER[],
    "started_at" TIMESTAMPTZ(3) NOT NULL,

    CONSTRAINT "slots_pkey" PRIMARY KEY ("engine","number","pool")
);

CREATE TABLE "requests" (
    "id" SERIAL NOT NULL,
    "pool" TEXT NOT NULL,
    "detail" JSONB NOT NULL,
    "answer" JSONB,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "requests_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "blobs" (
    "hash" TEXT NOT NULL,
    "upload" TEXT NOT NULL,
    "size" BIGINT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "blobs_pkey" PRIMARY KEY ("hash")
);

CREATE TABLE "blob_chunks" (
    "upload" TEXT NOT NULL,
    "number" INTEGER NOT NULL,
    "data" BYTEA,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "blob_chunks_pkey" PRIMARY KEY ("upload","number")
);

CREATE TABLE "blob_uploads" (
    "hash" TEXT NOT NULL,
    "owner" TEXT NOT NULL,
    "at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "blob_uploads_pkey" PRIMARY KEY ("hash","owner")
);

CREATE TABLE "blob_uses" (
    "hash" TEXT NOT NULL,
    "session_key" INTEGER NOT NULL,
    "ahead" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "blob_uses_pkey" PRIMARY KEY ("hash","session_key")
);

CREATE TABLE "tokens" (
    "id" TEXT NOT NULL,
    "hash" TEXT NOT NULL,
    "name" TEXT NOT NULL,
    "role" TEXT NOT NULL,
    "created_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "expires_at" TIMESTAMPTZ(3),
    "revoked_at" TIMESTAMPTZ(3),

    CONSTRAINT "tokens_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "audit_entries" (
    "id" SERIAL NOT NULL,
    "at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "actor" TEXT NOT NULL,
    "action" TEXT NOT NULL,
    "target" TEXT NOT NULL,
    "detail" TEXT NOT NULL,

    CONSTRAINT "audit_entries_pkey" PRIMARY KEY ("id")
);

CREATE TABLE "webhook_targets" (
    "url" TEXT NOT NULL,
    "secret" TEXT NOT NULL,

    CONSTRAINT "webhook_targets_pkey" PRIMARY KEY ("url")
);

CREATE TABLE "webhook_calls" (
    "session_key" INTEGER NOT NULL,
    "url" TEXT NOT NULL,
    "tries" INTEGER NOT NULL DEFAULT 0,
    "due_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,

    CONSTRAINT "webhook_calls_pkey" PRIMARY KEY ("session_key")
);

CREATE UNIQUE INDEX "pools_name_epoch_key" ON "pools"("name", "epoch");

CREATE UNIQUE INDEX "sessions_id_key" ON "sessions"("id");

CREATE INDEX "sessions_owner_key_idx" ON "sessions"("owner", "key");

CREATE INDEX "sessions_delete_after_ms_idx" ON "sessions"("delete_after_ms") WHERE (delete_after_ms IS NOT NULL AND deleted_at IS NULL);

CREATE INDEX "sessions_deleted" ON "sessions"("key") WHERE (deleted_at IS NOT NULL);

CREATE UNIQUE INDEX "sessions_owner_open_key_key" ON "sessions"("owner", "open_key");

CREATE INDEX "session_progress_unended" ON "session_progress"("session_key") WHERE (ended_at IS NULL);

CREATE INDEX "session_progress_ended_at_idx" ON "session_progress"("ended_at");

CREATE UNIQUE INDEX "shapes_session_key_hash_key" ON "shapes"("session_key", "hash");

CREATE INDEX "tasks_shaped" ON "tasks"("shape", "index") WHERE (shape > 1);

CREATE INDEX "tasks_named" ON "tasks"("session_key", "name", "index") WHERE (name IS NOT NULL);

CREATE INDEX "tasks_tagged" ON "tasks"("session_key", "index") WHERE (affinity IS NOT NULL);

CREATE INDEX "waits_on_session_key_idx" ON "waits"("on_session_key") WHERE (NOT met);

CREATE UNIQUE INDEX "engine_commands_session_key_key_key" ON "engine_commands"("session_key", "key");

CREATE INDEX "results_unsuccessful" ON "results"("session_key", "index") WHERE (state <> 'succeeded'::end_state);

CREATE UNIQUE INDEX "results_session_key_sequence_key" ON "results"("session_key", "sequence");

CREATE INDEX "task_notes_blobs_idx" ON "task_notes" USING GIN ("blobs");

CREATE UNIQUE INDEX "state_updates_session_key_key_key" ON "state_updates"("session_key", "key");

CREATE INDEX "libraries_hash_idx" ON "libraries"("hash");

CREATE UNIQUE INDEX "libraries_name_version_key" ON "libraries"("name", "version");

CREATE INDEX "listings_engine_idx" ON "listings"("engine");

CREATE INDEX "slots_session_key_idx" ON "slots"("session_key");

CREATE UNIQUE INDEX "blobs_upload_key" ON "blobs"("upload");

CREATE INDEX "blob_uses_session_key_idx" ON "blob_uses"("session_key");

CREATE UNIQUE INDEX "tokens_hash_key" ON "tokens"("hash");

ALTER TABLE "sessions" ADD CONSTRAINT "sessions_pool_fkey" FOREIGN KEY ("pool") REFERENCES "pools"("name") ON DELETE RESTRICT ON UPDATE CASCADE;

ALTER TABLE "session_progress" ADD CONSTRAINT "session_progress_session_key_fkey" FOREIGN KEY ("session_key") REFERENCES "sessions"("key") ON DELETE CASCADE ON UPDATE CASCADE;

ALTER TABLE "listings" ADD CONSTRAINT "listings_session_key_fkey" FOREIGN KEY ("session_key") REFERENCES "sessions"("key") ON DELETE CASCADE ON UPDATE CASCADE;

-- Shapes 0 and 1 are the plain ones, which have no rows.
ALTER SEQUENCE "shapes_id_seq" RESTART WITH 2;

-- These few rows are rewritten by every round. Room on the page lets that happen in place, with no vacuum.
ALTER TABLE "slots" SET (fillfactor = 50);
ALTER TABLE "session_progress" SET (fillfactor = 50);

-- Trying to compress a large blob costs far more time than it is likely to save space.
ALTER TABLE "blob_chunks" ALTER COLUMN "data" SET STORAGE EXTERNAL;

INSERT INTO "grid" ("id") VALUES (gen_random_uuid());
INSERT INTO "pools" ("name") VALUES ('default');
