/** A job script's tree, or the graph of any other session that has dependencies. */
import { graphlib, layout } from '@dagrejs/dagre';
import { type ReactNode, useMemo } from 'react';
import type { TaskStatus } from '@gridloom/views';
import { type Branch, countsText, TaskTree } from '@gridloom/views/tree';
import { type Page, path, useLive } from '../api.ts';
import { Card, count, Empty } from '../parts/basics.tsx';
import { SLOW_MS } from './details.tsx';

const MAX_NODES = 100;
const NODE = { width: 200, height: 46 };
/** Nearly every large session is flat, and is not read again for this. */
const FLAT_MS = 60_000;

const colourOf = ({ counts }: Branch): string =>
  (['failed', 'running', 'waiting', 'succeeded'] as const).find((state) => counts[state]) ?? 'waiting';
const cut = (text: string): string => (text.length > 24 ? `${text.slice(0, 23)}…` : text);

function Twig({ id, branch }: { id: string; branch: Branch }): ReactNode {
  const { title, tasks, counts, children } = branch;
  const line = (
    <>
      {tasks ? <a href={path`#/sessions/${id}/${tasks.first}`}>{title}</a> : title}{' '}
      <span className={`state ${colourOf(branch)}`}>{countsText(counts)}</span>
    </>
  );
  if (children.length === 0) return <li>{line}</li>;
  return (
    <li>
      <details open={children.length <= 20}>
        <summary>{line}</summary>
        <ul className="tree">
          {children.map((child, at) => (
            <Twig key={at} id={id} branch={child} />
          ))}
        </ul>
      </details>
    </li>
  );
}

interface Point {
  x: number;
  y: number;
}

function layOut(
  branches: Branch[],
  barriers: Set<number>,
): { nodes: Point[]; edges: Point[][]; width: number; height: number } {
  const graph = new graphlib.Graph()
    .setGraph({ rankdir: 'LR', nodesep: 14, ranksep: 36, marginx: 2, marginy: 2 })
    .setDefaultEdgeLabel(() => ({}));
  branches.forEach((_, at) => graph.setNode(String(at), { ...NODE }));
  let barrier = -1;
  branches.forEach(({ tasks, after }, at) => {
    const isBarrier = barriers.has(tasks?.first ?? -1);
    const named = branches.flatMap((other, from) =>
      after.some(({ first, last }) => other.tasks && first <= other.tasks.last && last >= other.tasks.first)
        ? from
        : [],
    );
    const loose = isBarrier
      ? branches
          .map((_, from) => from)
          .filter((from) => from >= barrier && from < at && graph.outEdges(String(from))?.length === 0)
      : [];
    for (const from of [
      ...named,
      ...loose,
      ...(barrier >= 0 && !isBarrier && !named.some((other) => other > barrier) ? [barrier] : []),
    ])
      graph.setEdge(String(from), String(at));
    if (isBarrier) barrier = at;
  });
  layout(graph);
  const { width = 0, height = 0 } = graph.graph() as { width?: number; height?: number };
  return {
    width,
    height,
    nodes: branches.map((_, at) => graph.node(String(at)) as Point),
    edges: graph.edges().map((edge) => (graph.edge(edge) as { points: Point[] }).points),
  };
}

function Graph({ id, branches, tasks }: { id: string; branches: Branch[]; tasks: TaskStatus[] }): ReactNode {
  const { nodes, edges, width, height } = useMemo(
    () => layOut(branches, new Set(tasks.filter(({ barrier }) => barrier).map(({ index }) => index))),
    [branches, tasks],
  );
  return (
    <svg className="graph" width={width} height={height} aria-label="Dependencies, from left to right">
      {edges.map((points, at) => (
        <polyline key={at} points={points.map(({ x, y }) => `${x},${y}`).join(' ')} />
      ))}
      {branches.map((branch, at) => (
        <a key={at} href={path`#/sessions/${id}/${branch.tasks?.first ?? 0}`}>
          <g className={`state ${colourOf(branch)}`} transform={`translate(${nodes[at]?.x ?? 0} ${nodes[at]?.y ?? 0})`}>
            <title>{`${branch.title}: ${countsText(branch.counts)}`}</title>
            <rect x={-NODE.width / 2} y={-NODE.height / 2} {...NODE} rx={8} />
            <text y={-3}>{cut(branch.title)}</text>
            <text y={14} fontWeight={400}>
              {cut(countsText(branch.counts))}
            </text>
          </g>
        </a>
      ))}
    </svg>
  );
}

const isPlaced = ({ path: titles, after, barrier }: TaskStatus): boolean =>
  titles.length > 0 || after.length > 0 || barrier;

export function Structure({ id, total }: { id: string; total: number }): ReactNode {
  const url = path`/sessions/${id}/tasks?limit=1000`;
  const { data } = useLive<Page<TaskStatus>>(url, FLAT_MS);
  const tasks = data?.items.some(isPlaced) ? data.items : undefined;
  return tasks && <LiveStructure id={id} url={url} total={total} />;
}

function LiveStructure({ id, url, total }: { id: string; url: string; total: number }): ReactNode {
  const { data } = useLive<Page<TaskStatus>>(url, total < 200 ? undefined : SLOW_MS);
  const tasks = useMemo(() => data?.items ?? [], [data]);
  const isTree = tasks.some((task) => task.path.length > 0);
  const branches = useMemo(() => {
    const tree = new TaskTree();
    for (const task of tasks) tree.add(task);
    return isTree ? tree.root.children : tree.root.children.slice(0, MAX_NODES);
  }, [tasks, isTree]);
  const shown = isTree ? tasks.length : (branches.at(-1)?.tasks?.last ?? 0) + 1;
  return (
    <Card title={isTree ? 'Tree' : 'Graph'}>
      {isTree ? (
        <ul className="tree">
          {branches.map((branch, at) => (
            <Twig key={at} id={id} branch={branch} />
          ))}
        </ul>
      ) : (
        <Graph id={id} branches={branches} tasks={tasks} />
      )}
      {shown < total && (
        <Empty>
          These are the first {count(shown)} tasks. <code>gridloom status {id} --tree</code> shows all.
        </Empty>
      )}
    </Card>
  );
}
