/**
 * Lays a tree out in the order in which one slot would run it. A subtree is then a run of indexes, so a command waits
 * for one range however many lie below it, and the scheduler's lowest-index-first is Alfred's depth-first search.
 */
import { describeCycle, findCycle, LIMITS, mergeRanges } from '@gridloom/proto';
import type { Warn } from './options.ts';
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
}

/** Of all commands together. Only `Instance`s can make more than three for each. */
const MAX_RANGES = 4_000_000;
const MAX_PATH = { titles: 32, length: 80 };

const span = (first: number, end: number): number[] => (end > first ? [first, end - 1] : []);

class Layout {
  readonly placed: Placed[] = [];
  private readonly spans = new Map<Node, number[]>();
  private readonly titled = new Map<string, Node[]>();
  private readonly awaited = new Map<Node, number[] | 'open'>();
  /** By `-id`: the latest command or task that has it. */
  private readonly referable = new Map<string, { tag: string; placed?: Placed }>();
  private tags = 0;
  private ranges = 0;

  constructor(private readonly warn: Warn) {}

  place(node: Node, outer: string[]): void {
    const { placed } = this;
    const first = placed.length;
    const { title, id } = node;
    const path =
      title === undefined || outer.length >= MAX_PATH.titles ? outer : [...outer, title.slice(0, MAX_PATH.length)];
    for (const key of new Set([title, id]))
      if (key !== undefined) this.titled.set(key, [...(this.titled.get(key) ?? []), node].slice(0, 2));
    if (id !== undefined) this.referable.set(id, { tag: `#${this.tags++}` });

    for (const child of node.children) if ('children' in child) this.place(child, path);
    const isCleanup = placed.length > first || node.commands.length > 0;
    for (const step of node.commands) this.add({ step, node, path, isCleanup: false, after: [], affinity: '' });
    for (const step of node.cleanup) this.add({ step, node, path, isCleanup, after: [], affinity: '' });
    this.spans.set(node, [first, placed.length]);
  }

  /** `before` is what must have ended before anything of this subtree starts. */
  link(node: Node, before: number[]): void {
    const [first = 0, end = 0] = this.spans.get(node) ?? [];
    let earlier = before;
    for (const child of node.children) {
      if ('children' in child) this.link(child, earlier);
      if (node.serial) earlier = this.merged([...earlier, ...this.endOf(child, [])], node.at);
    }
    const own = node.commands.length + node.cleanup.length;
    const outside =
      own === 0
        ? []
        : this.merged(
            node.children.flatMap((child) => this.endOf(child, [])),
            node.at,
          );
    for (let index = end - own; index < end; index++) {
      const placed = this.placed[index] as Placed;
      // A cancel runs a cleanup if any of these had started, so it names only what its subtree does not wait for anyway.
      placed.after = this.merged(
        [...(placed.isCleanup ? [] : before), ...outside, ...span(first, index)],
        placed.step.at,
      );
    }
  }

  private add(placed: Placed): void {
    const { id, refersTo } = placed.step;
    if (refersTo) {
      const other = this.referable.get(refersTo.text);
      if (!other)
        throw new ScriptError(refersTo.at, `no task or command before this has the -id ${shown(refersTo.text)}`);
      placed.affinity = other.tag;
      if (other.placed) other.placed.affinity = other.tag;
    }
    if (id !== undefined) this.referable.set(id, { tag: placed.affinity || `#${this.tags++}`, placed });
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

  /** What must have ended for a task to count as done. `trail` is the way by which the question came here. */
  private endOf(child: Node | Value, trail: Node[]): number[] {
    const node = 'children' in child ? child : this.find(child);
    const known = this.awaited.get(node);
    if (known === 'open')
      throw new ScriptError(
        child.at,
        describeCycle([...trail.slice(trail.indexOf(node)), node].flatMap(({ title }) => title ?? []).map(shown)),
      );
    if (known) return known;
    if (trail.length > 5 * MAX_NESTING) throw new ScriptError(child.at, 'too many Instances lead from one to the next');

    this.awaited.set(node, 'open');
    const [first = 0, end = 0] = this.spans.get(node) ?? [];
    trail.push(node);
    const below = node.commands.length > 0 ? [] : node.children.flatMap((each) => this.endOf(each, trail));
    trail.pop();
    const ranges = this.merged([...span(first, end), ...below], node.at);
    this.awaited.set(node, ranges);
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

export function layOut(root: Node, path: string[], warn: Warn): Placed[] {
  const layout = new Layout(warn);
  layout.place(root, path);
  layout.link(root, []);
  layout.check(root);
  return layout.placed;
}
