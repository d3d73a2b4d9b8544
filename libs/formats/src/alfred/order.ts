/**
 * Lays a tree out in the order in which one slot would run it. A subtree is then a run of indexes, so a command waits
 * for one range however many lie below it, and the scheduler's lowest-index-first is Alfred's depth-first search.
 */
import { LIMITS, mergeRanges } from '@gridloom/proto';
import { describeCycle, findCycle } from '../session/cycles.ts';
import type { Warn } from './options.ts';
import type { Service } from './services.ts';
import { shown } from './tcl/numbers.ts';
import { MAX_NESTING, ScriptError, type Value } from './tcl/scanner.ts';
import type { Node, Step } from './tree.ts';

export interface Placed {
  step: Step;
  node: Node;
  /** The titles from the outermost task down to its own. */
  path: string[];
  /** False too for a cleanup that has nothing to clean up after, and so is a command like any other. */
  isCleanup: boolean;
  after: number[];
  affinity: string;
  /** Its own, or else that of the task which it refers to. */
  service: Service | undefined;
}

/** Of all commands together. Only `Instance`s can make more than three for each. */
const MAX_RANGES = 4_000_000;
const MAX_PATH = { titles: 32, length: 80 };

const span = (first: number, end: number): number[] => (end > first ? [first, end - 1] : []);

class Layout {
  readonly placed: Placed[] = [];
  private readonly spans = new Map<Node, number[]>();
  private readonly titled = new Map<string, Node[]>();
  /** Each task's parent, and its place among that one's children. */
  private readonly parents = new Map<Node, [Node, number]>();
  /** For a task with serial subtasks: what each of them waits for, as far as that has been asked. */
  private readonly turns = new Map<Node, number[][]>();
  private readonly awaited = new Map<Node, number[]>();
  /** By `-id`: the latest command or task that has it. */
  private readonly referable = new Map<string, { tag: string; placed?: Placed; service?: Service }>();
  private tags = 0;
  private ranges = 0;

  constructor(
    private readonly warn: Warn,
    private readonly tagPrefix: string,
  ) {}

  place(node: Node, outer: string[]): void {
    const { placed } = this;
    const first = placed.length;
    const { title, id } = node;
    const path =
      title === undefined || outer.length >= MAX_PATH.titles ? outer : [...outer, title.slice(0, MAX_PATH.length)];
    for (const key of new Set([title, id]))
      if (key !== undefined) this.titled.set(key, [...(this.titled.get(key) ?? []), node].slice(0, 2));
    if (id !== undefined) this.referable.set(id, { tag: this.newTag(), service: node.service });

    node.children.forEach((child, at) => {
      if (!('children' in child)) return;
      this.parents.set(child, [node, at]);
      this.place(child, path);
    });
    if (node.service?.condition && node.commands.length === 0 && placed.slice(first).some(({ service }) => !service))
      this.warn(node.at, "a task's -service is not for its subtasks; give it to their commands, or to the job");
    const isCleanup = placed.length > first || node.commands.length > 0;
    for (const step of node.commands) this.add(step, node, path, false);
    for (const step of node.cleanup) this.add(step, node, path, isCleanup);
    this.spans.set(node, [first, placed.length]);
  }

  link(node: Node): void {
    const [first = 0, end = 0] = this.spans.get(node) ?? [];
    const before = this.startOf(node, []);
    for (const child of node.children) if ('children' in child) this.link(child);
    const own = node.commands.length + node.cleanup.length;
    if (own === 0) return;
    const below = this.merged(
      node.children.flatMap((child) => this.endOf(child, [])),
      node.at,
    );
    for (let index = end - own; index < end; index++) {
      const placed = this.placed[index] as Placed;
      // A cancel runs a cleanup if any of these had started, so it names only what its subtree does not wait for anyway.
      const outside = placed.isCleanup ? (node.commands.length > 0 ? [] : below) : [...before, ...below];
      placed.after = this.merged([...outside, ...span(first, index)], placed.step.at);
    }
  }

  private newTag(): string {
    return `${this.tagPrefix}#${this.tags++}`;
  }

  private add(step: Step, node: Node, path: string[], isCleanup: boolean): void {
    const { id, refersTo, service } = step;
    const placed: Placed = { step, node, path, isCleanup, after: [], affinity: '', service };
    if (refersTo) {
      const other = this.referable.get(refersTo.text.trim());
      if (!other)
        throw new ScriptError(refersTo.at, `no task or command before this has the -id ${shown(refersTo.text)}`);
      placed.affinity = other.tag;
      placed.service ??= other.service;
      if (other.placed) other.placed.affinity = other.tag;
    }
    if (id !== undefined) this.referable.set(id, { tag: placed.affinity || this.newTag(), placed });
    this.placed.push(placed);
  }

  private merged(ranges: number[], at: number): number[] {
    const merged = mergeRanges(ranges);
    if ((this.ranges += ranges.length / 2) > MAX_RANGES || merged.length > 2 * LIMITS.dependencies)
      throw new ScriptError(at, 'the job has too many dependencies');
    return merged;
  }

  private find({ text, at }: Value): Node {
    const [node, another] = this.titled.get(text) ?? [];
    if (!node) throw new ScriptError(at, `there is no task ${shown(text)}`);
    if (another) this.warn(at, `several tasks have the title ${shown(text)}; this waits for the first`);
    return node;
  }

  /** What must have ended before anything of this task may start. */
  private startOf(node: Node, trail: Node[]): number[] {
    const [parent, place = 0] = this.parents.get(node) ?? [];
    if (!parent?.serial) return parent ? this.startOf(parent, trail) : [];
    const turns = this.turns.get(parent) ?? [this.startOf(parent, trail)];
    this.turns.set(parent, turns);
    for (let at = turns.length - 1; at < place; at++) {
      const end = this.endOf(parent.children[at] as Node | Value, trail);
      turns[at + 1] = this.merged([...(turns[at] as number[]), ...end], parent.at);
    }
    return turns[place] as number[];
  }

  /**
   * What must have ended for a subtask to count as done, given that its turn has come. The turn of the task that an
   * `Instance` names may not have, and if that task holds no command then nothing else waits for it.
   */
  private endOf(child: Node | Value, trail: Node[]): number[] {
    if ('children' in child) return this.endOfTask(child, child.at, trail);
    const node = this.find(child);
    const end = this.endOfTask(node, child.at, trail);
    const [first, last] = this.spans.get(node) ?? [];
    if (first !== last) return end;
    return [...end, ...this.visiting(node, child.at, trail, () => this.startOf(node, trail))];
  }

  private endOfTask(node: Node, at: number, trail: Node[]): number[] {
    const known = this.awaited.get(node);
    if (known) return known;
    const [first = 0, end = 0] = this.spans.get(node) ?? [];
    const below =
      node.commands.length > 0
        ? []
        : this.visiting(node, at, trail, () => node.children.flatMap((each) => this.endOf(each, trail)));
    const ranges = this.merged([...span(first, end), ...below], node.at);
    this.awaited.set(node, ranges);
    return ranges;
  }

  /** `trail` is the way by which a question came to this task. To come by it twice is a cycle. */
  private visiting(node: Node, at: number, trail: Node[], ask: () => number[]): number[] {
    if (trail.includes(node))
      throw new ScriptError(
        at,
        describeCycle([...trail.slice(trail.indexOf(node)), node].flatMap(({ title }) => title ?? []).map(shown)),
      );
    if (trail.length > 5 * MAX_NESTING) throw new ScriptError(at, 'too many Instances lead from one to the next');
    trail.push(node);
    const ranges = ask();
    trail.pop();
    return ranges;
  }

  check(root: Node): void {
    const { placed } = this;
    this.endOf(root, []);
    const cycle = findCycle(
      placed.length,
      (index) => placed[index]?.after ?? [],
      () => false,
    )?.map((index) => placed[index] as Placed);
    if (cycle)
      throw new ScriptError(
        cycle[0]?.node.at ?? 0,
        describeCycle(cycle.map(({ node }) => shown(node.title ?? 'the job'))),
      );
  }
}

/** `tagPrefix` keeps the affinity tags of one tree apart from those of others in its session. */
export function layOut(root: Node, path: string[], warn: Warn, tagPrefix: string): Placed[] {
  const layout = new Layout(warn, tagPrefix);
  layout.place(root, path);
  layout.link(root);
  layout.check(root);
  return layout.placed;
}
