/** A pool of a real grid beside the model of it. Each step is done to both, and then they must come to agree. */
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '@gridloom/harness';
import {
  AdminServiceService as Admin,
  Outcome,
  SESSION_STATES,
  SessionServiceService as Sessions,
} from '@gridloom/proto';
import { within } from '@gridloom/service';
import { range } from '../support.ts';
import { LIMITS, sessionSpec, taskSpec } from './draws.ts';
import { isLive, PoolModel, SessionModel } from './model.ts';
import { PuppetEngine } from './puppet-engine.ts';

const POLL_MS = 50;
/** It is waited out only when the grid hangs. */
const PATIENCE_MS = Number(process.env.PATIENCE_MS ?? 60_000);

/** Asking the broker at each step would take most of the time, so it is asked when one of the `facts` has changed. */
const STORED = `
  SELECT id, task_count AS total, (SELECT json_object_agg(index, state) FROM results WHERE session_key = key) AS results,
         (paused, cancelled_at, ended_at, error, error_wait, left_cancelled, failed > 0)::text AS facts
  FROM sessions JOIN session_progress p ON p.session_key = key WHERE id = ANY($1)`;

const REPORTS = {
  succeeded: { outcome: Outcome.SUCCEEDED, exitCode: 0 },
  failed: { outcome: Outcome.FAILED, exitCode: 1 },
  'failed-for-good': { outcome: Outcome.FAILED, exitCode: 2, final: true },
  stopped: { outcome: Outcome.STOPPED },
};

export const POOL_SETTINGS = {
  limits: LIMITS,
  quarantine: { enabled: false },
  rescheduler: { pollPeriod: `${POLL_MS}ms` },
};

export class Stage {
  /** All that has happened, for the message of a failure. */
  story = [];
  #violations = [];
  #agreedWaits = '';
  #puppets = new Map();

  /** `grid` has `address`, `token`, `sql`, a stored `file`, and a connection for the `admin` and for the `owners` of each scheme. */
  constructor(grid, pool, { scheme, slots }) {
    Object.assign(this, { grid, pool, owner: grid.owners[scheme] });
    const engines = Object.fromEntries(slots.map((count, at) => [`${pool}-${'ab'[at]}`, count]));
    this.model = new PoolModel({ scheme, engines, limits: LIMITS });
    this.story.push(`${scheme} on ${JSON.stringify(engines)}`);
    for (const name of Object.keys(engines)) this.#addPuppet(name);
  }

  async leave() {
    await Promise.all([...this.#puppets.values()].map((puppet) => puppet.leave()));
  }

  nameOf(session, task) {
    return `${'ABCDE'[this.model.sessions.indexOf(session)]}${task?.index ?? ''}`;
  }

  async open(drawn) {
    const session = new SessionModel(drawn);
    this.model.sessions.push(session);
    const { others: _others, ...told } = drawn;
    this.#tell(`open ${this.nameOf(session)} ${this.#describe(told)}`);
    session.id = (
      await this.owner.call(Sessions.openSession, { spec: sessionSpec(this.pool, drawn), key: '' })
    ).session.id;
    return session;
  }

  async submit(session, tasks) {
    const added = tasks.map((task) => `\n    ${this.nameOf(session, session.add(task))} ${this.#describe(task)}`);
    await this.#ask(`submit${added.join('')}`, Sessions.submitTasks, session, { tasks: tasks.map(taskSpec), key: '' });
  }

  close(session) {
    session.close();
    return this.#ask(`close ${this.nameOf(session)}`, Sessions.closeSession, session);
  }

  cancel(session) {
    session.cancel();
    return this.#ask(`cancel ${this.nameOf(session)}`, Sessions.cancelSession, session);
  }

  setPaused(session, paused) {
    session.paused = paused;
    return this.#ask(`${paused ? 'pause' : 'resume'} ${this.nameOf(session)}`, Sessions.updateSession, session, {
      paused,
    });
  }

  cancelTask(session, task) {
    session.endTask(task, 'cancelled', 'person');
    return this.#ask(`cancel ${this.nameOf(session, task)}`, Sessions.cancelTasks, session, {
      tasks: { index: task.index },
    });
  }

  async withdraw(session, task) {
    const wanted = task.ran ? [] : [task.index];
    if (!task.ran) session.endTask(task, 'cancelled', 'person');
    const step = `withdraw ${this.nameOf(session, task)}`;
    const { indexes } = await this.#ask(step, Sessions.withdrawTasks, session, { indexes: [task.index] });
    if (String(indexes) !== String(wanted)) this.#violations.push(`${step} answered [${indexes}]`);
  }

  /** With no task, it is all that `named` has. */
  retry(session, named, task) {
    const all = session.takenUpWith(named, true);
    // One that has handed over runs again, unless it is only retried together with the task that it handed over to.
    for (const each of named) if (task || !all.includes(session.tasks[each.handedTo])) each.handedTo = undefined;
    session.takeUp(all);
    return this.#ask(`retry ${this.nameOf(session, task)}`, Sessions.retryTasks, session, {
      tasks: task && { index: task.index },
    });
  }

  skip(session, task) {
    if (task.state !== 'open') session.takeUp(session.takenUpWith([task], false));
    session.endTask(task, 'skipped', 'person');
    return this.#ask(`skip ${this.nameOf(session, task)}`, Sessions.skipTasks, session, {
      tasks: { index: task.index },
    });
  }

  async clearBlacklist(session, engine) {
    session.blacklist.delete(engine);
    this.#tell(`clear ${engine} for ${this.nameOf(session)}`);
    await this.grid.admin.call(Admin.setBlacklisted, { sessionId: session.id, engine, blacklisted: false });
  }

  /** Pairs of an attempt and its outcome, all of one session and one engine. They travel in one report. */
  end(ends, subtasks = []) {
    for (const [attempt, outcome] of ends) attempt.session.endAttempt(attempt, outcome);
    const words = ([{ session, task, engine }, outcome]) =>
      `${this.nameOf(session, task)} on ${engine} ${REPORTS[outcome] ? outcome : `hands over to ${this.nameOf(session, outcome)}`}`;
    this.#tell(ends.map(words).join(', '));
    const reportOf = (outcome) => REPORTS[outcome] ?? { outcome: Outcome.SUCCEEDED, handedTo: outcome.index };
    const valueOf = ({ task, attempt }, outcome) =>
      task.files && outcome === 'succeeded' ? this.#listOf(attempt) : undefined;
    this.#puppets.get(ends[0][0].engine).end(
      ends.map(([attempt, outcome]) => ({
        ...attempt,
        ...reportOf(outcome),
        subtasks,
        value: valueOf(attempt, outcome),
      })),
    );
  }

  /**
   * A task that runs again and asks for the same must get the same. Whatever waits for an expansion waits for its tasks.
   * With `refers` the last of them refers to the task before it, or else to its parent. With `carried` the parent succeeds.
   */
  async addSubtasks(running, { count, expands, refers, carried }) {
    const { session, task, engine, sessionId, index, attempt } = running;
    if (!task.subtasks) {
      const firstIndex = session.tasks.length;
      const isReferring = (at) => refers && !expands && at === count - 1;
      const references = range(count).map((at) => (isReferring(at) ? [at > 0 ? firstIndex + at - 1 : index] : []));
      const added = references.map(
        (after) => session.add({ place: task.place, after, limit: expands ? undefined : task.limit }).index,
      );
      task.subtasks = { count, expands, firstIndex, references };
      const waits = this.model.sessions.flatMap((other) => other.waits).filter((wait) => wait.session === session);
      for (const list of expands
        ? [...session.tasks.map(({ after }) => after), ...waits.map(({ tasks }) => tasks)]
        : [])
        if (list?.includes(index)) list.push(...added);
    }
    const asked = task.subtasks;
    const travels = carried && !asked.expands;
    this.#tell(`${this.nameOf(session, task)} ${travels ? 'carries' : 'adds'} ${JSON.stringify(asked)}`);
    const items = Array.from({ length: asked.count }, () => (asked.expands ? taskSpec({}) : { json: '0' }));
    const references = asked.references.map((indexes) => ({ indexes }));
    const subtasks = asked.expands ? { expansion: items } : { inputs: items, references };
    if (travels) return this.end([[running, 'succeeded']], [subtasks]);
    const { error, firstIndex } = await within(
      PATIENCE_MS,
      this.#puppets.get(engine).call({ sessionId, index, attempt, subtasks }),
    );
    if (error !== '' || firstIndex !== asked.firstIndex) throw new Error(`the subtasks got ${firstIndex} ${error}`);
  }

  /** For a moment every running task is a straggler. Only now does time decide anything, so nothing races with it. */
  async wantCopies() {
    this.#tell('copies are wanted');
    const enable = (enabled) =>
      this.grid.admin.call(Admin.updatePool, {
        name: this.pool,
        patch: { rescheduler: { strategyEffectivePercent: 100, average: { enabled } } },
      });
    await enable(true);
    await sleep(1.5 * POLL_MS);
    await enable(false);
  }

  /** An engine dies with all that it holds, and another comes under its name. */
  async replaceEngine(name) {
    await this.#puppets.get(name).leave();
    for (const attempt of this.model.attempts.filter(({ engine }) => engine === name))
      attempt.session.endAttempt(attempt, 'lost');
    this.#tell(`${name} is replaced`);
    this.#addPuppet(name);
  }

  /** Takes the pool's lease from its scheduler. The next has only Postgres to go by, and `meanwhile` happens before it starts. */
  async failOver(meanwhile) {
    const puppets = [...this.#puppets.values()].map((puppet) => [puppet, puppet.welcomes]);
    this.story.push('failover');
    await this.grid.sql.query('UPDATE pools SET epoch = epoch + 1, holder = NULL, expires_at = now() WHERE name = $1', [
      this.pool,
    ]);
    await meanwhile?.();
    await until(() => puppets.every(([puppet, welcomes]) => puppet.welcomes > welcomes));
  }

  explain(session) {
    return this.owner.call(Sessions.explain, { sessionId: session.id });
  }

  async compareOutputs() {
    for (const session of this.model.sessions) {
      const { tasks } = await this.owner.call(Sessions.listOutputs, { sessionId: session.id, indexes: [], cursor: '' });
      const real = JSON.stringify(tasks.map(({ index, files }) => [index, files.json]));
      const wanted = JSON.stringify(session.outputs.map(([index, attempt]) => [index, this.#listOf(attempt).json]));
      if (real !== wanted) throw new Error(`${this.nameOf(session)} has the outputs ${real}\n  and not ${wanted}`);
      if (tasks.length > 0) this.story.push('has outputs');
    }
  }

  /** Each attempt gives a file of its own name. */
  #listOf(attempt) {
    return { json: JSON.stringify({ files: [{ path: `attempt-${attempt}`, ...this.grid.file }] }) };
  }

  /** Resolves once the grid has come to rest just as the model has it. */
  async agree() {
    const deadlineMs = performance.now() + PATIENCE_MS;
    for (let passes = 0, tries = 0; passes < (this.#waitsHaveMoved ? 2 : 1); tries++) {
      await this.#rest();
      // A wait for another session is looked at once a second, and when it is to be explained.
      if (this.#waitsHaveMoved) {
        await Promise.all(this.model.sessions.filter(({ seenEnded }) => !seenEnded).map((each) => this.explain(each)));
        await this.#rest();
      }
      const differences = this.#violations.length > 0 ? [] : await this.#differences();
      if (this.#violations.length > 0) throw new Error(this.#violations.join('\n'));
      if (differences.length > 0 && performance.now() > deadlineMs) throw new Error(differences.join('\n'));
      passes = differences.length > 0 ? 0 : passes + 1;
      if (differences.length > 0) await sleep(Math.min(tries ** 2, 250));
    }
    this.#agreedWaits = this.#waits;
  }

  get #waits() {
    return this.model.sessions.flatMap(({ waits }) => waits.map(({ state }) => state)).join();
  }

  get #waitsHaveMoved() {
    return this.#waits !== this.#agreedWaits;
  }

  /** Until the scheduler has answered each engine twice with no order for any. */
  async #rest() {
    const puppets = [...this.#puppets.values()];
    const orders = () => puppets.reduce((sum, puppet) => sum + puppet.orders, 0);
    for (let quiet = 0; quiet < 2;) {
      const before = orders();
      await within(PATIENCE_MS, Promise.all(puppets.map((puppet) => puppet.call())));
      quiet = orders() === before ? quiet + 1 : 0;
    }
  }

  async #differences() {
    const { model } = this;
    const differences = model.overdue.map(({ session, task }) => `${this.nameOf(session, task)} should have started`);
    for (const attempt of model.attempts) {
      const name = this.nameOf(attempt.session, attempt.task);
      if (attempt.stopping && isLive(attempt.task)) differences.push(`${name} should not have been stopped`);
      if (!attempt.stopping && model.mustStop(attempt)) differences.push(`${name} should have been stopped`);
    }
    if (differences.length > 0) return differences;

    const sessions = model.sessions.filter((session) => !(session.ended && session.seenEnded));
    const { rows } = await this.grid.sql.query({
      name: 'stored',
      text: STORED,
      values: [sessions.map(({ id }) => id)],
    });
    for (const session of sessions) {
      const { results, total, facts } = rows.find(({ id }) => id === session.id);
      if (session.seen?.facts !== facts) {
        const { state, endedAt } = (await this.owner.call(Sessions.getSession, { sessionId: session.id })).session;
        session.seen = { facts, state: SESSION_STATES[state], ended: endedAt !== undefined };
      }
      const real = JSON.stringify([
        session.seen.state,
        session.seen.ended,
        range(total).map((index) => results?.[index] ?? 'open'),
      ]);
      const wanted = JSON.stringify([session.state, session.ended, session.tasks.map((task) => task.state)]);
      if (real !== wanted) differences.push(`${this.nameOf(session)} is ${real}\n  and not ${wanted}`);
      session.seenEnded = session.ended && real === wanted;
    }
    return differences;
  }

  #addPuppet(name) {
    const { address, token } = this.grid;
    const onStart = (attempt) => {
      const session = this.model.sessions.find(({ id }) => id === attempt.sessionId);
      const task = session?.tasks[attempt.index];
      const objection = task ? this.model.objectionTo(session, task, name) : 'there is no such task';
      this.story.push(`  ${this.nameOf(session, task)} starts on ${name}`);
      if (objection) this.#violations.push(`${this.nameOf(session, task)} started on ${name}, though ${objection}`);
      if (!task) return;
      task.attempts.push(Object.assign(attempt, { session, task }));
      task.ran = true;
    };
    this.#puppets.set(
      name,
      new PuppetEngine({ address, token, name, pool: this.pool, slots: this.model.engines[name], onStart }),
    );
  }

  #describe(drawn) {
    return JSON.stringify(drawn, (key, value) =>
      key === 'session' ? this.nameOf(value) : value || (value === 0 ? 0 : undefined),
    );
  }

  /** The model moves first, so that it is ready for whatever the grid then starts. */
  #tell(step) {
    this.story.push(step);
    this.model.settle();
  }

  #ask(step, method, session, request) {
    session.seenEnded = false;
    this.#tell(step);
    return this.owner.call(method, { sessionId: session.id, ...request });
  }
}
