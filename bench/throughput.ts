import { isInstalled, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Figure, median } from './figures.ts';
import { startBullmq } from './peers/bullmq.ts';
import { gridloomPeer } from './peers/gridloom.ts';
import { measure, type Peer } from './peers/peer.ts';

const WORKERS = 2;
const TASKS = 50_000;
const WARM_UP_TASKS = 10_000;
const RUNS = 5;

export const throughput: Benchmark = {
  name: 'throughput',
  description: `${TASKS} tiny function tasks on ${WORKERS} worker processes, first submit to last result`,
  async run() {
    const peers = new Map<Peer, Figure>();
    const add = (name: string, peer: Peer): number[] => {
      const values: number[] = [];
      peers.set(peer, { name, unit: 'tasks/s', values });
      return values;
    };
    const ours = add('Gridloom', await gridloomPeer(await TestGrid.start({ slots: WORKERS })));
    const theirs = isInstalled('redis-server') ? add('BullMQ on Redis', await startBullmq(WORKERS)) : undefined;

    for (const peer of peers.keys()) await measure(peer, WARM_UP_TASKS);
    // They take turns, so that a change in the machine's mood falls on both.
    for (let run = 0; run < RUNS; run++)
      for (const [peer, { values }] of peers) values.push(await measure(peer, TASKS));
    for (const peer of peers.keys()) await peer.close();

    const figures = [...peers.values()];
    if (!theirs) return { figures, checks: [], skipped: ['BullMQ on Redis: redis-server is not installed'] };
    return { figures, checks: [{ name: 'Gridloom / BullMQ', value: median(ours) / median(theirs), atLeast: 1.5 }] };
  },
};
