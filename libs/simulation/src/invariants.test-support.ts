/** What must hold after every round. It counts for itself, and trusts none of the library's tallies. */
import { compileCondition } from '@gridloom/scheduling';

function check(holds, describe) {
  if (!holds) throw new Error(describe());
}

const sum = (items, valueOf) => [...items].reduce((total, item) => total + valueOf(item), 0);

export class Invariants {
  results = new Map();
  tests = new WeakMap();
  /** How often each notable thing happened. */
  seen = new Map();

  constructor(simulation) {
    this.simulation = simulation;
    this.scheduler = simulation.scheduler;
    this.pool = this.scheduler.pool;
  }

  check(plan) {
    this.count(plan);
    for (const { task } of plan.results) {
      const ended = this.endedIn(task.queue.session);
      check(!ended.has(task.index), () => `task ${task.index} got a second result`);
      ended.add(task.index);
    }
    for (const assignment of plan.assignments) this.checkEligible(assignment);
    for (const engine of this.pool.fleet.engines.values()) this.checkRoom(engine);
    for (const session of this.pool.sessions.values()) this.checkSession(session, plan);
  }

  checkAllEnded() {
    for (const [id, { session }] of this.simulation.submissions) {
      const why = () =>
        session.allQueues.map((queue) =>
          JSON.stringify([queue.waiting, queue.held, queue.runningSlots, this.scheduler.explainQueue(queue)]),
        );
      check(session.ended, () => `${id} never ended: ${why().join('\n')}`);
      check(this.endedIn(session).size === session.total, () => `${id} ended with tasks lost`);
    }
    const { sessions, owners, usedLimits, spareSlots, recalledSlots, environments } = this.pool;
    const left =
      sessions.size +
      owners.size +
      usedLimits.size +
      spareSlots.size +
      recalledSlots.size +
      environments.size +
      this.scheduler.policies.discriminators.inUse();
    check(left === 0, () => 'the pool still holds something');
  }

  endedIn(session) {
    if (!this.results.has(session)) this.results.set(session, new Set());
    return this.results.get(session);
  }

  count(plan) {
    const note = (what, times = 1) => times > 0 && this.seen.set(what, (this.seen.get(what) ?? 0) + times);
    for (const { outcome } of plan.endedAttempts) note(outcome);
    note('result', plan.results.length);
    note('copy', plan.copies);
    note('recall', plan.recalls.length);
    note('sync', plan.syncs.length);
    note('quarantine', plan.quarantines.size);
    note('spare', plan.assignments.filter(({ ahead }) => ahead).length);
  }

  checkEligible({ slot: { engine, queue }, task }) {
    const { session, shape } = queue;
    const { ahead, require } = session.spec;
    for (const condition of [...require, ...shape.require]) {
      if (!this.tests.has(condition)) this.tests.set(condition, compileCondition(condition));
      check(this.tests.get(condition)(engine.properties), () => `${engine.name} fails a discriminator`);
    }
    check(this.scheduler.listings(session).get(engine.name)?.list !== 'black', () => `${engine.name} is blacklisted`);
    check(
      engine.connected && !engine.draining && engine.standing !== 'quarantined',
      () => `${engine.name} is out of service`,
    );
    check(
      [...ahead, ...shape.ahead].every((hash) => engine.cached.has(hash)),
      () => `${engine.name} lacks a large blob`,
    );
    check(!session.paused && session.priority > 0, () => `${session.spec.id} is held`);
    const engines = new Set(task.attempts.map(({ slot }) => slot.engine));
    check(engines.size === task.attempts.length, () => `task ${task.index} is twice on one engine`);
    check(
      task.attempts.length === 1 || session.spec.options.redundantRescheduling,
      () => `task ${task.index} has a copy`,
    );
  }

  checkRoom(engine) {
    const slots = sum(engine.busy, ({ queue }) => queue.shape.slots);
    check(
      slots <= engine.slots && slots + engine.freeSlots === engine.slots,
      () => `${engine.name} has its slots oversold`,
    );
    check(
      new Set([...engine.busy].map(({ number }) => number)).size === engine.running,
      () => `${engine.name} has two slots of one number`,
    );
    const gpus = sum(engine.busy, ({ queue }) => queue.shape.resources[0]?.[1] ?? 0);
    check(gpus <= engine.properties.get('gpus'), () => `${engine.name} has its gpus oversold`);
    check(sum(engine.busy, ({ queue }) => queue.shape.limits.length) <= 1, () => `${engine.name} is over its limit`);
  }

  checkSession(session, plan) {
    const { pool } = this;
    const { id, options } = session.spec;
    const states = { waiting: 0, held: 0, placed: 0, ended: 0 };
    for (const task of session.tasks.values()) {
      states[task.state]++;
      const onEngines = task.attempts.every(
        ({ slot }) => pool.fleet.engines.get(slot.engine.name)?.usedSlots[slot.number] === slot,
      );
      const hasAttempts = task.state === 'placed' || task.state === 'ended';
      check(
        onEngines && task.attempts.length > 0 === hasAttempts,
        () => `task ${task.index} of ${id} is lost while ${task.state}`,
      );
      check(
        task.state !== 'held' || task.particulars.hold.timer.heapIndex >= 0,
        () => `task ${task.index} of ${id} is held and lost`,
      );
    }
    const open = states.waiting + states.held + states.placed;
    check(
      open + this.endedIn(session).size === this.simulation.submissions.get(id).loaded,
      () => `${id} has lost a task`,
    );
    check(
      states.waiting === sum(session.allQueues, ({ waiting }) => waiting),
      () => `${id} has lost count of its waiting tasks`,
    );
    check(states.held === sum(session.allQueues, ({ held }) => held), () => `${id} has lost count of its held tasks`);

    const slots = [...session.slots];
    check(slots.length <= (options.maxActive ?? Infinity), () => `${id} is over maxActive`);
    check(
      new Set(slots.map(({ engine }) => engine)).size <= (options.maxEngines ?? Infinity),
      () => `${id} is over maxEngines`,
    );
    check(pool.usedLimits.get('licence') <= 3 || !pool.usedLimits.has('licence'), () => 'the pool is over its limit');

    for (const queue of plan.more ? [] : session.allQueues) {
      const { hold, free } = queue.waiting > 0 ? this.scheduler.explainQueue(queue) : { free: 0 };
      check(
        hold || free === 0,
        () => `a slot idles while a task of ${id} could use it: ${JSON.stringify(queue.shape)}`,
      );
    }
  }
}
