const SECRETS = /^(GRIDLOOM_.*|DATABASE_URL|REDIS_URL|PGPASSWORD)$/;

/** The engine's environment variables, less the grid's settings and secrets. */
export const TASK_ENVIRONMENT: Readonly<NodeJS.ProcessEnv> = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !SECRETS.test(name)),
);
