ALTER TABLE "tasks" ADD COLUMN "refs" TEXT;
ALTER TABLE "task_notes" ADD COLUMN "handed_to" INTEGER;
ALTER TABLE "waits" ADD COLUMN "refers" BOOLEAN NOT NULL DEFAULT false;

CREATE INDEX "waits_referring" ON "waits"("on_session_key", "session_key") WHERE (refers);
