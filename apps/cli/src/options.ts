/** What the declarations in commands/ give to the code that runs each command. */
import type { Format } from '@gridloom/formats';
import type { LogLevel } from '@gridloom/telemetry';

export interface GridOptions {
  broker?: string;
  manager?: string;
  token?: string;
  data?: string;
  tls?: boolean;
  tlsCa?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsServerName?: string;
}

export interface DataOptions extends GridOptions {
  json?: boolean;
}

export interface ListenOptions {
  host: string;
  logLevel: LogLevel;
}

export interface SubmitOptions extends DataOptions {
  format?: Format;
  dryRun?: boolean;
  name?: string;
  pool?: string;
  priority?: number;
  maxRetries?: number;
  env?: string[];
  exportEnv?: boolean;
  maxOutput?: string;
  failFast?: boolean;
  tasksPerNode?: number;
  cpusPerTask?: number;
  input?: string[];
  output?: string[];
}

export interface RunOptions extends SubmitOptions {
  slots?: number;
  quiet?: boolean;
  prefix?: string;
  statusHeader?: boolean;
  resumeFrom?: string[];
  retry?: boolean;
  forceResume?: boolean;
  taskLimit?: number;
  sshNode?: string[];
  sshCommand?: string;
  slurm?: boolean;
  retireCmd?: string;
  retire?: boolean;
}

export interface SimulateOptions {
  json?: boolean;
  seed: number;
}

export interface SessionsOptions extends DataOptions {
  limit?: number;
}

export interface StatusOptions extends DataOptions {
  tree?: boolean;
}

export interface TasksOptions extends DataOptions {
  state?: string;
}

export interface LogsOptions extends DataOptions {
  follow?: boolean;
}

export interface FetchOptions extends DataOptions {
  to?: string;
}

export interface DrainOptions extends DataOptions {
  undo?: boolean;
  group?: boolean;
  now?: boolean;
}

export interface LaunchOptions extends GridOptions {
  ssh?: string;
  slurm?: boolean;
  group?: string;
  pool?: string;
  property?: string[];
  taskLimit?: number;
  idleExit?: string;
  grace?: string;
  retireCmd?: string;
  sshCommand?: string;
  remoteCommand?: string;
}

export interface PoolSetOptions extends DataOptions {
  file?: string;
}

export interface SchemeOptions extends DataOptions {
  user?: string;
  lock?: boolean;
  unlock?: boolean;
}

export interface QuotaOptions extends DataOptions {
  user?: string;
}

export interface PushOptions extends DataOptions {
  name: string;
  version: string;
  depends?: string[];
  main?: string;
}

export interface TokenOptions extends DataOptions {
  role: string;
  pool?: string[];
  expiresIn?: string;
}

export interface DashboardOptions extends DataOptions {
  user: string;
  role: string;
}

export interface UpOptions {
  temporary?: string;
  data?: string;
  port: number;
  brokers: number;
  engines: number;
  slots?: number;
  logLevel?: LogLevel;
  retention?: string;
  keepSessions?: number;
  blobUrl?: string;
}

export interface ServerOptions extends ListenOptions {
  wait: string;
  rateLimit: number;
  blobUrl?: string;
  blobRegion?: string;
  insecureNoAuthentication?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  oidcIssuer?: string;
  oidcAudience?: string;
  oidcUserClaim?: string;
  oidcRoleClaim?: string;
  oidcGroupClaim?: string;
  oidcGroupPools?: string;
  oidcDefaultRole?: 'user' | 'viewer';
}

export interface MigrateOptions extends DataOptions {
  wait: string;
  pools?: string;
  prunePools?: boolean;
}

export interface ManagerOptions extends ServerOptions {
  httpPort?: number;
  retention?: string;
  keepSessions?: number;
  port: number;
  joinPort?: number;
  publicBrokers?: string;
  privateName?: string;
  enginePods?: string;
  serviceAccount?: string;
}

export interface BrokerOptions extends ServerOptions {
  port: number;
  httpPort: number;
  advertise?: string;
}

export interface EngineOptions extends ListenOptions, GridOptions {
  join?: string;
  name?: string;
  slots?: number;
  pool: string;
  property?: string[];
  grace: string;
  joinTimeout: string;
  cache?: string;
  cacheSize: string;
  python?: string;
  uv?: string;
  group?: string;
  taskLimit?: number;
  idleExit?: string;
  exitWhenDrained?: boolean;
  retireCmd?: string;
  tokenStdin?: boolean;
  httpPort: number;
}

export interface CheckHostOptions {
  path?: string;
  timeout: string;
}
