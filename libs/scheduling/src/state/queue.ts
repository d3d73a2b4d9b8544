import type { Condition } from '../conditions/condition.ts';
import { Heap } from '../structures/heap.ts';
import type { Engine, EngineClass, Environment, Predicate, Preference, Release, Session, TaskSpec } from './index.ts';
import { Task } from './task.ts';

/** All that makes one task's placement differ from another's, on top of what their session says. */
export interface Shape {
  kind: 'function' | 'command';
  require: Condition[];
  prefer: Preference[];
  slots: number;
  /** Amounts of the engine's numeric properties, such as `memoryMb` and `gpus`. */
  resources: [name: string, amount: number][];
  limits: string[];
  queueJump: boolean;
  /** The hashes of its own large data. */
  ahead: string[];
  maxRetries?: number;
  /** Whether its tasks run even once their session has been cancelled. */
  cleanup: boolean;
  /** The protocol features that an engine needs for its tasks, besides their session's. */
  features?: string[];
}

/** What a queue asks of an engine that does not depend on what the engine is doing. Queues that ask alike share it. */
export interface Requirements {
  /** With the condition that each stands for, so that a refusal can name it. */
  readonly required: { predicate: Predicate; condition: Condition }[];
  readonly preferred: { predicate: Predicate; score: number }[];
  /** The blobs that an engine must have first, and the test of that. */
  readonly ahead: string[];
  readonly synced: Predicate | undefined;
  /** The protocol features that an engine needs, and the test of that. */
  readonly features: string[];
  readonly featured: Predicate | undefined;
  candidates: Candidates | undefined;
}

/** The classes that pass a queue's discriminators, best first. They are worked out again only when classes change. */
export interface Candidates {
  version: number;
  eligible: EngineClass[];
  /** Those that would be eligible if they had the queue's large blobs. */
  lacking: EngineClass[];
  /** By the class's index: the sum of the preferences that it matches, or NaN if it is not eligible. */
  scores: number[];
}

/**
 * A session's waiting tasks of one shape. An engine that may take one of them may take any, so a refusal skips the
 * whole queue at once, however long it is.
 */
export class TaskQueue {
  /** A linked list. It may hold tasks that have been cancelled; they are dropped when they reach the front. */
  private front: Task | undefined;
  private back: Task | undefined;
  waiting = 0;
  waitingBytes = 0;
  held = 0;
  /** Running tasks for which a redundant attempt is wanted. */
  readonly copies = new Set<Task>();
  /** Held tasks that wait for any engine but those that they shun. */
  readonly elsewhere = new Set<Task>();
  /** Stored tasks whose gates have opened, lowest first. */
  readonly released = new Heap<Release>();
  /** True while the store has tasks of this shape that are not loaded. The loader keeps it. */
  hasBacklog = false;

  runningSlots = 0;
  readonly reserved = new Set<Engine>();
  /** How long its tasks have lately taken, and how many have been measured. */
  recentMs = 0;
  measured = 0;
  /** True once an engine has given back spare tasks unasked, since one before them was not short after all. */
  overran = false;

  /** The discriminators give it these as soon as it is added. */
  requirements!: Requirements;
  /** The environment that its tasks need a host for. */
  readonly environment: Environment | undefined;
  /** True if its tasks take one slot and nothing else, as nearly all do. */
  readonly plain: boolean;

  /** Where it stands among its session's queues. */
  order = 0;
  heapIndex = -1;
  /** True for the rest of a round in which it could place nothing. */
  parked = false;

  constructor(
    readonly session: Session,
    readonly shape: Shape,
  ) {
    this.environment = shape.kind === 'function' ? session.environment : undefined;
    this.plain = shape.slots === 1 && shape.resources.length === 0 && shape.limits.length === 0;
  }

  /** How many slots its loaded tasks could use now. */
  get wanting(): number {
    return this.waiting + this.copies.size + this.elsewhere.size;
  }

  get wantsCopies(): boolean {
    return this.session.redundant && this.copies.size > 0;
  }

  /** Makes a task known without queueing it. */
  createTask(spec: TaskSpec): Task {
    const task = new Task(this, spec);
    this.session.tasks.add(task.index, task);
    this.held++;
    return task;
  }

  unreserveAll(): void {
    if (!this.plain) for (const engine of this.reserved) engine.reserveFor(undefined);
  }

  peek(): Task | undefined {
    while (this.front && this.front.state !== 'waiting') this.front = this.front.next;
    return this.front;
  }

  add(task: Task, where: 'front' | 'back'): void {
    task.next = where === 'front' ? this.front : undefined;
    if (!this.front || !this.back) this.front = this.back = task;
    else if (where === 'front') this.front = task;
    else this.back = this.back.next = task;
    this.count(task);
  }

  private count(task: Task): void {
    task.state = 'waiting';
    this.waiting++;
    this.waitingBytes += task.bytes;
  }

  get lastIndex(): number {
    return (this.front && this.back?.index) ?? -1;
  }

  /** Adds tasks, which are in order, each before the first that has a higher index and has not run. */
  merge(tasks: Task[]): void {
    let before: Task | undefined;
    for (const task of tasks) {
      if (task.index > this.lastIndex) {
        this.add(task, 'back');
        continue;
      }
      let behind = before ? before.next : this.front;
      for (; behind && (behind.index < task.index || behind.lastAttempt > 0); behind = behind.next) before = behind;
      if (!before || !behind) this.add(task, before ? 'back' : 'front');
      else {
        before.next = task;
        task.next = behind;
        this.count(task);
      }
      before = task;
    }
  }

  /** Takes out all the waiting tasks that `leaves` picks. The caller gives them their new state. */
  takeOut(leaves: (task: Task) => boolean): Task[] {
    const all: Task[] = [];
    for (let task = this.front; task; task = task.next) if (task.state === 'waiting') all.push(task);
    this.front = this.back = undefined;
    this.waiting = this.waitingBytes = 0;
    for (const task of all) if (!leaves(task)) this.add(task, 'back');
    return all.filter(leaves);
  }

  /** Takes a waiting task out. Unless it has ended, it must be the next one. */
  remove(task: Task, state: Exclude<Task['state'], 'waiting'>): void {
    if (state !== 'ended') {
      this.front = task.next;
      task.next = undefined;
    }
    task.state = state;
    this.waiting--;
    this.waitingBytes -= task.bytes;
  }
}

export function nextReleased({ released, session }: TaskQueue): Release | undefined {
  const next = released.peek();
  return next && (next.place ?? next.first) < (session.flow?.frontier ?? Infinity) ? next : undefined;
}
