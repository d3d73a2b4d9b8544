ALTER TABLE "grid" ADD COLUMN "timeline" INTEGER;
ALTER TABLE "grid" ADD COLUMN "replicated" BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE "brokers" ADD COLUMN "withdrawn" BOOLEAN NOT NULL DEFAULT false;
ALTER TABLE "sessions" ADD COLUMN "loss" TEXT;
ALTER TABLE "webhook_calls" ADD COLUMN "round" TEXT;

CREATE TABLE "promotions" (
    "id" SERIAL NOT NULL,
    "from_timeline" INTEGER NOT NULL,
    "noticed_at" TIMESTAMPTZ(3) NOT NULL DEFAULT CURRENT_TIMESTAMP,
    "forked_at" TIMESTAMPTZ(3),
    "awaited" TEXT[],
    "settled" BOOLEAN NOT NULL DEFAULT false,

    CONSTRAINT "promotions_pkey" PRIMARY KEY ("id")
);
