/**
 * What the manual says of sessions, as plainly as it can be said: what may start, what must, and how all ends. It shares
 * no code with the scheduler, and works everything out anew from the tasks at each question.
 */

const CLEANUPS = ['cleanup', 'unless-failed', 'postscript', 'final'];

const isOpen = (task) => task.state === 'open';
const isCleanup = (task) => CLEANUPS.includes(task.kind);
const isBarrier = (task) => task.kind === 'barrier' || task.kind === 'check';
/** A cleanup that fails holds nothing back. */
const isUnmet = (task) => (task.state === 'failed' || task.state === 'cancelled') && !isCleanup(task);
const isHandedOver = (task) => task.handedTo !== undefined;
/** Whether its attempts still count. */
export const isLive = (task) => isOpen(task) && !isHandedOver(task);
const isGone = (task) => !isOpen(task) && task.attempts.length === 0;

export class SessionModel {
  tasks = [];
  closed = false;
  paused = false;
  blacklist = new Set();
  /** By a person; by a check or `onFailure`; and by the failure of a session that it waits for. */
  cancelled = false;
  cutBy = undefined;
  doomed = false;
  /** True while tasks stay cancelled from a cancel of the session, though it has been taken up again. */
  leftCancelled = false;

  /** `after` is a wait: `{ session, tasks }`, where no tasks means the whole of it. */
  constructor({ priority, options, after, postscripts, cleanups }) {
    Object.assign(this, { priority, options, after, postscripts, cleanups });
  }

  /** A task's `place` is where it stands among the barriers. A subtask has its parent's. */
  add({ kind = 'run', after = [], ...more }) {
    const index = this.tasks.length;
    const failWith = kind === 'run' && this.options.failOnDependencyFailure;
    const task = { index, place: index, kind, failWith, state: 'open', failures: 0, attempts: [], ...more };
    task.after = after.map((other) => (typeof other === 'number' ? other : other.index));
    this.tasks.push(task);
    return task;
  }

  close() {
    if (this.closed) return;
    this.closed = true;
    for (const when of this.postscripts) this.add({ kind: 'postscript', when });
    for (let count = 0; count < this.cleanups; count++) this.add({ kind: 'final' });
  }

  cancel() {
    this.cancelled ||= !this.ended;
    this.close();
  }

  get givenUp() {
    return this.cancelled || this.cutBy !== undefined || this.doomed;
  }
  get attempts() {
    return this.tasks.flatMap(({ attempts }) => attempts);
  }
  get isWorking() {
    return this.tasks.some((task) => isLive(task) && task.attempts.length > 0);
  }
  get isHeld() {
    return this.paused && !this.cancelled;
  }
  get started() {
    return this.givenUp || stateOf(this.after) === 'met';
  }
  get ended() {
    return this.closed && this.started && this.tasks.every(isGone);
  }
  get hasHadItsFailures() {
    return this.tasks.filter((task) => task.state === 'failed' && !isCleanup(task)).length >= this.options.maxFailures;
  }
  get halted() {
    return this.options.onFailure === 'stop' && this.hasHadItsFailures && !this.givenUp;
  }
  get waits() {
    return [this.after, ...this.tasks.map(({ outside }) => outside)].filter(Boolean);
  }

  /** By task, the attempt whose files count. */
  get outputs() {
    return this.tasks.flatMap(({ index, files, state, accepted }) =>
      files && state === 'succeeded' ? [[index, accepted]] : [],
    );
  }

  needs(task) {
    return task.after.map((index) => this.tasks[index]);
  }

  stands(barrier) {
    return barrier.state !== 'skipped' && !this.tasks.filter(({ place }) => place < barrier.index).every(isGone);
  }

  hasObstacle(task) {
    return this.needs(task).some(isUnmet) || stateOf(task.outside) === 'failed';
  }

  /** Whether all that a task waits for within the manual's "Waiting" is there. */
  isReady(task) {
    if (!isLive(task) || isBarrier(task)) return false;
    if (task.kind === 'postscript') return task === this.duePostscript;
    if (task.kind === 'final')
      return this.tasks.every((other) => (other.kind === 'final' && other.index >= task.index) || isGone(other));
    if (!this.givenUp && this.tasks.some((other) => isBarrier(other) && other.index < task.place && this.stands(other)))
      return false;
    if (!this.needs(task).every(isGone)) return false;
    return task.kind === 'cleanup' || this.givenUp || (!this.hasObstacle(task) && stateOf(task.outside) === 'met');
  }

  get work() {
    return this.tasks.filter(({ kind }) => kind !== 'postscript' && kind !== 'final');
  }

  get awaitsOthers() {
    const waits = (task) =>
      isOpen(task) && !this.needs(task).some(isOpen) && !this.hasObstacle(task) && stateOf(task.outside) === 'pending';
    return !this.halted && !this.isWorking && !this.work.some((task) => this.isReady(task)) && this.work.some(waits);
  }

  /** Whether its work can go on only if a person acts. */
  get isStuck() {
    const open = this.work.filter(isOpen);
    if (this.givenUp || this.work.some(({ attempts }) => attempts.length > 0)) return false;
    if (stateOf(this.after) === 'failed') return this.closed || open.length > 0;
    if (this.halted) return open.length > 0 && !open.some((task) => isCleanup(task) && this.isReady(task));
    if (!this.started || open.length === 0 || open.some((task) => this.isReady(task)) || this.awaitsOthers)
      return false;
    const isBlocked = (task) => task.kind !== 'cleanup' && !this.needs(task).some(isOpen) && this.hasObstacle(task);
    return this.closed || open.some(isBlocked);
  }

  get duePostscript() {
    const open = this.tasks.filter((task) => task.kind === 'postscript' && isOpen(task));
    if (!this.started || !this.tasks.every((task) => isOpen(task) || isGone(task))) return undefined;
    if (this.tasks.some(({ kind, attempts }) => kind === 'final' && attempts.length > 0)) return undefined;
    if (this.work.every(isGone)) return open[0];
    return this.isStuck ? open.find(({ when }) => when !== 'done') : undefined;
  }

  get state() {
    if (this.cutBy !== undefined || this.doomed) return 'failed';
    if (this.cancelled) return 'cancelled';
    if (!this.ended) {
      if (this.paused) return 'paused';
      const cleansUp = this.started && this.tasks.some((task) => isCleanup(task) && this.isReady(task));
      return this.isStuck && this.attempts.length === 0 && !cleansUp ? 'error-wait' : 'running';
    }
    if (this.tasks.some(({ state }) => state === 'failed')) return 'failed';
    return this.leftCancelled ? 'cancelled' : 'succeeded';
  }

  /** How a task is to end without running, if it is. */
  verdictOn(task) {
    if (this.doomed) return ['failed', 'dependency'];
    if (this.givenUp && !isCleanup(task)) return ['cancelled', this.cutBy ?? 'person'];
    if (isHandedOver(task))
      return isOpen(this.tasks[task.handedTo]) ? undefined : [this.tasks[task.handedTo].state, 'handover'];
    if (task.attempts.length > 0) return undefined;
    if (task.failWith && this.hasObstacle(task)) return ['failed', 'dependency'];
    if (task.kind === 'final')
      return this.givenUp && this.isReady(task) && !this.tasks.slice(0, task.index).some(({ ran }) => ran)
        ? ['cancelled']
        : undefined;
    if (task.kind === 'postscript') {
      if (task !== this.duePostscript || !this.work.every(isGone)) return undefined;
      if (this.cancelled && this.cutBy === undefined) return ['cancelled'];
      const failed = this.givenUp || this.tasks.some(({ state, kind }) => state === 'failed' && kind !== 'postscript');
      return task.when === (failed ? 'done' : 'error') ? ['skipped'] : undefined;
    }
    if (!isCleanup(task) || !this.needs(task).every(isGone) || this.needs(task).some(({ ran }) => ran))
      return undefined;
    if (this.givenUp) return ['cancelled'];
    return task.kind === 'cleanup' || !this.hasObstacle(task) ? ['skipped'] : undefined;
  }

  /** Makes one thing follow from what has happened. False if nothing more does. */
  follow() {
    if (this.ended && this.checked) return false;
    if (!this.givenUp && this.options.failOnDependencyFailure && stateOf(this.after) === 'failed')
      return (this.doomed = true);
    const last = (task) => task.kind === 'postscript' || task.kind === 'final';
    if (
      this.judge(this.tasks.filter((task) => !last(task))) ||
      this.passBarrier() ||
      this.judge(this.tasks.filter(last))
    )
      return true;
    this.checked = this.ended;
    return false;
  }

  judge(tasks) {
    const task = tasks.find((each) => isOpen(each) && this.verdictOn(each));
    if (task) this.endTask(task, ...this.verdictOn(task));
    return task !== undefined;
  }

  /** A task that ends in any other way has handed nothing over. */
  endTask(task, state, cause) {
    Object.assign(task, { state, cause, handedTo: cause === 'handover' ? task.handedTo : undefined });
  }

  /** Whether one task can ever come to wait for another, by way of any others. */
  mayWaitFor(task, other, seen = new Set()) {
    if (task === other) return true;
    if (seen.has(task)) return false;
    seen.add(task);
    const isBehind = (each) => (isBarrier(task) ? each.place < task.index : isBarrier(each) && each.index < task.place);
    const next = this.tasks.filter(
      (each) => task.after.includes(each.index) || task.handedTo === each.index || isBehind(each),
    );
    return next.some((each) => this.mayWaitFor(each, other, seen));
  }

  passBarrier() {
    let since = -1;
    for (const barrier of this.givenUp ? [] : this.tasks.filter(isBarrier)) {
      if (this.stands(barrier)) return false;
      const checked = this.tasks.filter((task) => !isBarrier(task) && task.place > since && task.place < barrier.index);
      const fails = barrier.kind === 'check' && barrier.state !== 'skipped' && checked.some(isUnmet);
      since = barrier.index;
      if (!fails && !isOpen(barrier)) continue;
      if (fails) this.cutBy = 'check';
      if (isOpen(barrier)) barrier.state = 'succeeded';
      return true;
    }
    return false;
  }

  /** `outcome` is a task if the attempt hands its answer to that one. */
  endAttempt(attempt, outcome) {
    const { task, engine } = attempt;
    task.attempts = task.attempts.filter((other) => other !== attempt);
    if (!isLive(task)) return;
    task.handedTo = outcome.index;
    if (outcome === 'succeeded') [task.state, task.cause, task.accepted] = ['succeeded', 'attempt', attempt.attempt];
    if (outcome !== 'failed' && outcome !== 'failed-for-good') return;

    if (this.options.engineBlacklisting) this.blacklist.add(engine);
    const retried = ++task.failures <= this.options.maxRetries && outcome === 'failed';
    if (retried || task.attempts.length > 0) return;
    [task.state, task.cause] = ['failed', 'attempt'];
    if (this.options.onFailure !== 'cancel' || isCleanup(task) || !this.hasHadItsFailures || this.givenUp) return;
    this.cutBy = 'on-failure';
    while (this.judge(this.tasks.filter((other) => !isCleanup(other))));
  }

  /** The tasks that a retry or a skip of `named` takes up again: those, and all that followed from them. */
  takenUpWith(named, rerun) {
    const all = new Set(named);
    const takes = (test) => {
      const found = this.tasks.filter((task) => !all.has(task) && test(task));
      for (const task of found) all.add(task);
      return found.length > 0;
    };
    const causes = named.filter((task) => isUnmet(task) && task.cause !== 'check' && task.cause !== 'on-failure');
    takes(({ cause }) => cause === 'check' && causes.length > 0);
    takes(({ cause }) => cause === 'on-failure' && causes.some(({ state }) => state === 'failed'));

    const isFreed = (task) =>
      this.needs(task).some((other) => all.has(other)) &&
      !this.needs(task).some((other) => isUnmet(other) && !all.has(other));
    const follows = (task) => isUnmet(task) && all.has(this.tasks[task.handedTo]);
    while (takes((task) => follows(task) || (task.failWith && task.cause === 'dependency' && isFreed(task))));
    const runsAgain = (task) => all.has(task) && (rerun || !named.includes(task));
    while (takes((task) => isCleanup(task) && this.needs(task).some(runsAgain)));
    takes(({ kind }) => kind === 'final' && this.tasks.some(runsAgain));
    takes(({ kind }) => kind === 'postscript');
    return [...all];
  }

  takeUp(tasks) {
    const wasCancelled = this.cancelled;
    [this.cancelled, this.cutBy, this.doomed, this.checked] = [false, undefined, false, false];
    for (const task of tasks.filter((each) => !isOpen(each)))
      Object.assign(task, { state: 'open', cause: undefined, failures: 0 });
    this.leftCancelled = (this.leftCancelled || wasCancelled) && this.tasks.some(({ state }) => state === 'cancelled');
  }
}

/** Of a wait for another session. One that was met stays so. */
function stateOf(wait) {
  return wait?.state ?? 'met';
}

function lookAt({ session, tasks }) {
  if (!tasks) return session.ended ? (session.state === 'succeeded' ? 'met' : 'failed') : 'pending';
  const awaited = tasks.map((index) => session.tasks[index]);
  if (awaited.some(({ state }) => state === 'failed' || state === 'cancelled')) return 'failed';
  return awaited.every(isGone) ? 'met' : 'pending';
}

/** One owner's sessions in one pool. A session waits only for earlier ones. */
export class PoolModel {
  sessions = [];

  /** `engines` has the slots of each by name, and `limits` a `{ pool }` or an `{ engine }` for each tag. */
  constructor({ scheme, engines, limits }) {
    Object.assign(this, { scheme, engines, limits });
  }

  get attempts() {
    return this.sessions.flatMap(({ attempts }) => attempts);
  }

  get hasWaits() {
    return this.sessions.some(({ waits }) => waits.length > 0);
  }

  settle() {
    for (const session of this.sessions) {
      for (const wait of session.checked ? [] : session.waits) if (wait.state !== 'met') wait.state = lookAt(wait);
      while (session.follow());
    }
  }

  /** Under a sequential scheme: the session whose turn it is. */
  get first() {
    const wantsTurn = (session) =>
      !session.isHeld && session.started && session.tasks.some(isOpen) && !session.awaitsOthers;
    return this.sessions.filter(wantsTurn).sort((a, b) => b.priority - a.priority)[0];
  }

  get isSequential() {
    return this.scheme.endsWith('sequential');
  }

  isBarred(session, task, engine) {
    const allBarred = Object.keys(this.engines).every((name) => session.blacklist.has(name));
    return session.blacklist.has(engine) && !(isCleanup(task) && allBarred);
  }

  /** Why an attempt of the task may not start on the engine now. `lenient` allows for news of another session being late. */
  objectionTo(session, task, engine, lenient = true) {
    const isCopy = task.attempts.length > 0;
    const here = this.attempts.filter((attempt) => attempt.engine === engine);
    const holders = (attempts) => attempts.filter((attempt) => attempt.task.limit === task.limit).length;
    const { pool = Infinity, engine: perEngine = Infinity } = this.limits[task.limit] ?? {};
    const rivals = this.sessions.filter((other) => other !== session || this.scheme === 'task-sequential');
    const outOfTurn = !(lenient && this.hasWaits) && this.first !== session;
    const mayNotKnow = lenient && session.waits.some(({ state }) => state === 'failed');
    const objections = {
      'it has ended, or handed over': !isLive(task),
      'it waits for something': !(isCopy && task.kind === 'postscript') && !session.isReady(task),
      'its session is held': !session.started || session.isHeld,
      'its session has stopped': session.halted && !isCleanup(task) && !mayNotKnow,
      'it runs already':
        isCopy && (!session.options.redundantRescheduling || task.attempts.some((other) => other.engine === engine)),
      'the engine is blacklisted': this.isBarred(session, task, engine),
      'the engine is full': here.length >= this.engines[engine],
      'maxActive is reached': session.attempts.length >= (session.options.maxActive ?? Infinity),
      'its limit is reached': holders(this.attempts) >= pool || holders(here) >= perEngine,
      "it is another's turn":
        this.isSequential && (outOfTurn || rivals.some((other) => other.isWorking && !other.isHeld)),
    };
    return Object.keys(objections).find((objection) => objections[objection]);
  }

  /** No slot idles while a task could use it. Only a task that has failed may wait for another engine. */
  get overdue() {
    const names = Object.keys(this.engines);
    return this.sessions.flatMap((session) =>
      session.tasks
        .filter(
          (task) => task.attempts.length === 0 && names.some((name) => !this.objectionTo(session, task, name, false)),
        )
        .filter(
          (task) =>
            task.failures === 0 ||
            this.attempts.length === 0 ||
            names.filter((name) => !this.isBarred(session, task, name)).length === 1,
        )
        .map((task) => ({ session, task })),
    );
  }

  /** Whether an attempt must have been asked to stop: its task has ended, and it is in the way or was never to go on. */
  mustStop({ session, task }) {
    if (isOpen(task)) return isHandedOver(task);
    if (task.cause !== 'attempt' || session.options.cancelRedundant) return true;
    const awaitsOnlyAttempts = (other) =>
      isLive(other) &&
      other.after.includes(task.index) &&
      !session.needs(other).some(isOpen) &&
      !session.hasObstacle(other) &&
      !other.outside;
    return (
      session.tasks.some(awaitsOnlyAttempts) || (!session.isWorking && (session.closed || session.tasks.some(isOpen)))
    );
  }
}
