/** The checks that a grid would make, as far as they need no grid. It is loaded late, since conditions take a large library. */
import { checkSessionSpec, checkTasks, parseLibraryRef } from '@gridloom/admission';
import { invalid } from '@gridloom/errors';
import { Cleanup, LIMITS, Needs, type SessionSpec, type TaskSpec } from '@gridloom/proto';

export { idleOptionsWarning } from '@gridloom/admission';

function countShapes(tasks: TaskSpec[]): number {
  const shapes = new Set<string>();
  for (const { needs, cleanup } of tasks) {
    const isCleanup = cleanup !== Cleanup.UNSPECIFIED;
    if (needs ?? isCleanup) shapes.add(JSON.stringify([isCleanup, Needs.toJSON(needs ?? Needs.create())]));
  }
  return shapes.size;
}

export function checkSession(spec: SessionSpec, tasks: TaskSpec[]): void {
  if (spec.options?.sandbox) throw invalid('options.sandbox: it is for function tasks, and a file has only commands');
  checkSessionSpec(spec);
  for (const ref of spec.libraries) parseLibraryRef(ref);
  checkTasks(tasks);
  if (countShapes(tasks) > LIMITS.sessionShapes)
    throw invalid(
      `a session's tasks may have at most ${LIMITS.sessionShapes} distinct sets of conditions and resources`,
    );
}
