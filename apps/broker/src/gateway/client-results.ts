/** From what is stored of a task to what one client is sent. */
import type { Metadata } from '@grpc/grpc-js';
import { GridloomError } from '@gridloom/errors';
import { FEATURES_KEY, isCbor, type Payload, type Result, type Task, TaskState, tooOldFor } from '@gridloom/proto';

export class ClientResults {
  private readonly readsCbor: boolean;

  constructor(metadata: Metadata) {
    const features = metadata.get(FEATURES_KEY).flatMap((list) => list.toString().split(','));
    this.readsCbor = features.some((feature) => feature.trim() === 'whole-values');
  }

  /** What a failed task threw is stored in the place of a value. */
  result(result: Result): Result {
    const { index, state, value } = result;
    if (value && state !== TaskState.SUCCEEDED) return { ...result, value: undefined, thrown: value.json };
    this.check(index, value);
    return result;
  }

  task(task: Task): Task {
    this.check(task.index, task.posted);
    return task.result ? { ...task, result: this.result(task.result) } : task;
  }

  /** A client that does not know the field would take it for no value. */
  private check(index: number, payload: Payload | undefined): void {
    if (this.readsCbor || !isCbor(payload)) return;
    throw new GridloomError(
      'conflict',
      `task ${index} gave CBOR, which the metadata ${FEATURES_KEY} does not ask for; ${tooOldFor('this client', ['whole-values'])}`,
    );
  }
}
