import type { ReactNode } from 'react';
import { formatBytes, type OutputFile } from '@gridloom/views/outputs';
import { download, type Page, path, useLive } from '../api.ts';
import { Card, TaskLink, useAction } from '../parts/basics.tsx';
import { type Columns, PagedTable } from '../parts/table.tsx';

function Download({ id, file }: { id: string; file: OutputFile }): ReactNode {
  const name = file.path.slice(file.path.lastIndexOf('/') + 1);
  const { run, busy, problem } = useAction(() => download(path`/sessions/${id}/files/${file.task}/${file.path}`, name));
  return (
    <>
      <button aria-busy={busy} aria-label={`Download ${file.path}`} onClick={() => !busy && run()}>
        Download
      </button>
      {problem}
    </>
  );
}

function columnsFor(id: string): Columns<OutputFile> {
  return {
    Task: { cell: ({ task }) => <TaskLink id={id} index={task} /> },
    File: { cell: (file) => <code>{file.path}</code> },
    Size: { cell: ({ bytes }) => formatBytes(bytes) },
    Actions: { cell: (file) => <Download id={id} file={file} /> },
  };
}

/** The outputs of a session or of one task. It shows nothing unless there are some. */
export function Files({ id, task }: { id: string; task?: number }): ReactNode {
  const url = path`/sessions/${id}/files` + (task === undefined ? '' : path`?task=${task}`);
  const first = useLive<Page<OutputFile>>(`${url}${task === undefined ? '?' : '&'}limit=1`);
  if (!first.data?.items.length) return null;
  return (
    <Card title="Files">
      <PagedTable url={url} columns={columnsFor(id)} keyOf={(file) => `${file.task} ${file.path}`} empty="None." />
    </Card>
  );
}
