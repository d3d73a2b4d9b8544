/** Finds tasks that have handed their answers to tasks which wait for them, by way of any others. */
import type { Gate, Handovers, Session } from '../state/index.ts';
import { openBefore } from './barriers.ts';

function gateOf(gates: Gate[], index: number): Gate | undefined {
  for (let low = 0, high = gates.length - 1; low <= high;) {
    const middle = (low + high) >> 1;
    const gate = gates[middle] as Gate;
    if (index < gate.first) high = middle - 1;
    else if (index >= gate.first + gate.count) low = middle + 1;
    else return gate;
  }
  return undefined;
}

/** One task that an open task waits for. A cycle by way of another shows once this one has ended. */
function awaitedBy({ tasks, flow, total }: Session, gates: Gate[], index: number): number | undefined {
  const handedTo = tasks.get(index)?.particulars.handedTo;
  if (handedTo !== undefined || !flow || index >= total) return handedTo;
  const barrier = flow.barriers[flow.cleared];
  if (index === barrier?.first) return openBefore(flow, barrier);
  const gate = gateOf(gates, index);
  if (!gate || gate.kind === 'barrier' || gate.kind === 'check') return barrier?.first;
  if (gate.unseen === 0) return undefined;
  return flow.ended.lastMissing(gate.ranges[gate.unseen - 2] as number, gate.ranges[gate.unseen - 1] as number);
}

/** For a session that has no task in a queue or on an engine. Each cycle starts and ends with a task that has handed over. */
export function findHandoverCycles(session: Session, { waiting }: Handovers): number[][] {
  const gates = [...(session.flow?.gates ?? [])];
  const seen = new Set<number>();
  const cycles: number[][] = [];
  for (const target of waiting.keys()) {
    const path: number[] = [];
    let index: number | undefined = target;
    for (; index !== undefined && !seen.has(index); index = awaitedBy(session, gates, index)) {
      seen.add(index);
      path.push(index);
    }
    const ring = index === undefined || !path.includes(index) ? [] : path.slice(path.indexOf(index));
    const start = ring.findIndex((member) => session.tasks.get(member)?.state === 'handed-over');
    if (start >= 0) cycles.push([...ring.slice(start), ...ring.slice(0, start + 1)]);
  }
  return cycles;
}
