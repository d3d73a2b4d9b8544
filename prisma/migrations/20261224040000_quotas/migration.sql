ALTER TABLE "users" ADD COLUMN "quota_bytes" DOUBLE PRECISION;
ALTER TABLE "users" ADD COLUMN "stored_bytes" DOUBLE PRECISION;

CREATE TABLE "session_sizes" (
    "session_key" INTEGER NOT NULL,
    "sequence" BIGINT NOT NULL,
    "bytes" DOUBLE PRECISION NOT NULL,

    CONSTRAINT "session_sizes_pkey" PRIMARY KEY ("session_key")
);

ALTER TABLE "session_sizes" ADD CONSTRAINT "session_sizes_session_key_fkey" FOREIGN KEY ("session_key") REFERENCES "sessions"("key") ON DELETE CASCADE ON UPDATE CASCADE;
