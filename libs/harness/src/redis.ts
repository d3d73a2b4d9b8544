import { freePort, Running, scratch } from './process.ts';
import { until } from './waiting.ts';

export interface RedisServer {
  url: string;
  port: number;
  process: Running;
}

/** A Redis of its own, with an append-only file synced every second. */
export async function startRedis(given?: number): Promise<RedisServer> {
  const port = given ?? (await freePort());
  const settings = { port, bind: '127.0.0.1', dir: scratch(), save: '', appendonly: 'yes', appendfsync: 'everysec' };
  const process = new Running(
    'redis-server',
    Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]),
  );
  await until(() => process.stdout.includes('Ready to accept connections') || !process.alive);
  if (!process.alive) throw new Error(`Redis did not start: ${process.stdout}`);
  return { url: `redis://127.0.0.1:${port}`, port, process };
}
