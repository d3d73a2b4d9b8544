/** One seed: some sessions, steps at random, and then a person who gets all to end with only `explain` to go by. */
import { Draws } from './draws.ts';
import { isLive } from './model.ts';
import { Stage } from './stage.ts';

const LONGEST_STORY = 400;

const isOpen = ({ state }) => state === 'open';
const isUnmet = ({ state }) => state === 'failed' || state === 'cancelled';

/** A retry that must wait for an attempt to end has tests of its own. */
function mayTakeUp(session, named, rerun) {
  if (named.length === 0 || (session.givenUp && !session.ended)) return false;
  return session.takenUpWith(named, rerun).every(({ attempts }) => attempts.length === 0);
}

/** A last command that is due runs, unless a failover comes first. So nothing is to make it undue. */
function isClosingDown(session) {
  return session.tasks.some(
    (task) => ['postscript', 'final'].includes(task.kind) && (task.attempts.length > 0 || session.isReady(task)),
  );
}

function retryAll(stage, session) {
  const named = session.tasks.filter((task) =>
    session.givenUp || session.leftCancelled ? isUnmet(task) : task.state === 'failed',
  );
  return mayTakeUp(session, named, true) && (() => stage.retry(session, named));
}

/** What people can do to a session. Each gives a step, or nothing if that is not possible now. */
const STEERING = {
  retryAll,
  retryOne(stage, session, draws) {
    const task = draws.oneOf(session.tasks.filter(draws.chance(0.6) ? isUnmet : (each) => !isOpen(each)));
    return task && mayTakeUp(session, [task], true) && (() => stage.retry(session, [task], task));
  },
  skip(stage, session, draws) {
    const task = draws.oneOf(session.tasks.filter(draws.chance(0.6) ? isUnmet : isOpen));
    return (
      task &&
      (isOpen(task) ? !isClosingDown(session) : mayTakeUp(session, [task], false)) &&
      (() => stage.skip(session, task))
    );
  },
  cancelTask(stage, session, draws) {
    const task = draws.oneOf(session.tasks.filter(isOpen));
    return task && !isClosingDown(session) && (() => stage.cancelTask(session, task));
  },
  withdraw(stage, session, draws) {
    const task = draws.oneOf(session.tasks.filter((each) => isOpen(each) && each.kind === 'run'));
    return task && !isClosingDown(session) && (() => stage.withdraw(session, task));
  },
  cancel: (stage, session, draws) =>
    !session.ended && !isClosingDown(session) && draws.chance(0.6) && (() => stage.cancel(session)),
  pause: (stage, session) => !session.ended && (() => stage.setPaused(session, !session.paused)),
  submit: (stage, session, draws) => !session.closed && (() => stage.submit(session, draws.batch(session))),
  close: (stage, session) => !session.closed && (() => stage.close(session)),
};

function steer(stage, draws) {
  const name = draws.oneOf([...Object.keys(STEERING), 'retryAll', 'retryOne', 'retryOne', 'skip']);
  return STEERING[name](stage, draws.oneOf(stage.model.sessions), draws);
}

function endSome(stage, draws) {
  const first = draws.oneOf(stage.model.attempts);
  if (!first) return undefined;
  const beside = first.session.attempts.filter(
    (other) => other !== first && other.engine === first.engine && draws.chance(0.3),
  );
  const outcomeOf = ({ stopping }) =>
    stopping && draws.chance(0.8)
      ? 'stopped'
      : draws.oneOf(['succeeded', 'succeeded', 'succeeded', 'succeeded', 'failed', 'failed', 'failed-for-good']);
  return () => stage.end([first, ...beside].map((attempt) => [attempt, outcomeOf(attempt)]));
}

/** It ends a round after the other, in which more may start; so it is not drawn where its failure would stop those. */
function handOver(stage, draws) {
  const mayCall = ({ kind, files }) => kind === 'run' && !files;
  const attempt = draws.oneOf(stage.model.attempts.filter(({ task }) => mayCall(task) && isLive(task)));
  if (!attempt || attempt.session.options.onFailure) return undefined;
  const { session, task } = attempt;
  const others = session.tasks.filter((other) => mayCall(other) && !session.mayWaitFor(other, task));
  const other = draws.oneOf(draws.chance(0.8) ? others.filter(isOpen) : others);
  return other && (() => stage.end([[attempt, other]]));
}

async function open(stage, draws) {
  const drawn = draws.session([...stage.model.sessions]);
  const session = await stage.open(drawn);
  if (drawn.after) await stage.agree();
  await stage.submit(session, draws.batch(session, drawn.others));
  if (!draws.chance(0.75)) return;
  await stage.agree();
  await stage.close(session);
}

/** By name: how often each is tried, and how to get its step. */
const STEPS = {
  end: [12, endSome],
  steer: [12, steer],
  open: [4, (stage, draws) => stage.model.sessions.length < 3 && (() => open(stage, draws))],
  subtasks: [
    4,
    (stage, draws) => {
      const attempt = draws.oneOf(stage.model.attempts.filter(({ task }) => task.kind === 'run' && isLive(task)));
      const [expands, refers, carried] = [0.25, 0.5, 0.3].map((share) => draws.chance(share));
      return attempt && (() => stage.addSubtasks(attempt, { count: 1 + draws.upTo(1), expands, refers, carried }));
    },
  ],
  handOver: [5, handOver],
  copies: [
    4,
    (stage) =>
      Object.keys(stage.model.engines).length > 1 &&
      stage.model.sessions.some((each) => each.options.redundantRescheduling && each.isWorking) &&
      (() => stage.wantCopies()),
  ],
  replace: [
    1,
    (stage, draws) => {
      const attempt = draws.oneOf(stage.model.attempts);
      return attempt && (() => stage.replaceEngine(attempt.engine));
    },
  ],
  failover: [
    1,
    (stage, draws) => {
      // A task that waits for another engine may start at a failover, and would race with the step.
      const isCalm = stage.model.sessions.every(({ tasks }) =>
        tasks.every((task) => !isOpen(task) || task.failures === 0),
      );
      return () => stage.failOver((isCalm && steer(stage, draws)) || undefined);
    },
  ],
};
const WEIGHTED = Object.values(STEPS).flatMap(([weight, step]) => Array.from({ length: weight }, () => step));

/** What a person would do about a session, having read why it waits. */
async function remedyFor(stage, session) {
  const { reasons } = await stage.explain(session);
  const says = (kind) => reasons.some((reason) => reason.kind === kind);
  if (says('paused')) return () => stage.setPaused(session, false);
  if (says('blacklisted')) return () => stage.clearBlacklist(session, [...session.blacklist][0]);
  if (!session.closed) return () => stage.close(session);
  if (!says('error-wait')) return undefined;
  const mends = !session.wasRetried && retryAll(stage, session);
  session.wasRetried = true;
  return mends || (() => stage.cancel(session));
}

/** Tasks now succeed, but a loser that nobody stops runs for ever. */
async function finish(stage) {
  const { model } = stage;
  while (!model.sessions.every(({ ended }) => ended)) {
    const attempt = model.attempts.find(({ stopping, task }) => stopping || isOpen(task));
    let step = attempt && (() => stage.end([[attempt, attempt.stopping ? 'stopped' : 'succeeded']]));
    for (const session of model.sessions) step ||= !session.ended && (await remedyFor(stage, session));
    if (!step || stage.story.length > LONGEST_STORY) {
      const why = await Promise.all(
        model.sessions.map(async (each) => `${stage.nameOf(each)}: ${(await stage.explain(each)).summary}`),
      );
      throw new Error(`it hangs, and explain names nothing to change:\n${why.join('\n')}`);
    }
    await step();
    await stage.agree();
  }
}

/** Runs a script on a stage, and then all to its end. Returns what happened. */
export async function perform(grid, pool, setting, script) {
  const stage = new Stage(grid, pool, setting);
  try {
    await stage.agree();
    await script(stage);
    await finish(stage);
    await stage.compareOutputs();
    return stage.story;
  } catch (error) {
    throw new Error(`${error.message}\n\n${stage.story.join('\n')}`, { cause: error });
  } finally {
    await stage.leave();
  }
}

export function playSeed(grid, pool, seed) {
  const draws = new Draws(seed);
  return perform(grid, pool, draws.pool(), async (stage) => {
    let step = () => open(stage, draws);
    for (let left = 8 + draws.upTo(14); left > 0; left--) {
      await step();
      await stage.agree();
      do step = draws.oneOf(WEIGHTED)(stage, draws);
      while (!step);
    }
  });
}
