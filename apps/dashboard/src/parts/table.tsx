import { getCoreRowModel, getPaginationRowModel, getSortedRowModel, useReactTable } from '@tanstack/react-table';
import { type ReactNode, useState } from 'react';
import { type Page, path, useLive } from '../api.ts';
import { Empty, Loaded } from './basics.tsx';

/** A column is sorted by its `value`, and shows that too unless it has a `cell`. */
export type Columns<Item> = Record<
  string,
  { value?: (item: Item) => string | number | null; cell?: (item: Item) => ReactNode }
>;

interface TableProps<Item> {
  items: Item[];
  columns: Columns<Item>;
  keyOf: (item: Item) => string | number;
  empty: ReactNode;
}

const PAGE_ROWS = 50;
const SORTS = { asc: ['ascending', ' ↑'], desc: ['descending', ' ↓'] } as const;

function Pager({ back, forward }: { back: (() => void) | false; forward: (() => void) | false }): ReactNode {
  return (
    (back || forward) && (
      <p className="row">
        <button disabled={!back} onClick={back || undefined}>
          Previous
        </button>
        <button disabled={!forward} onClick={forward || undefined}>
          Next
        </button>
      </p>
    )
  );
}

export function Table<Item>({ items, columns, keyOf, empty }: TableProps<Item>): ReactNode {
  const table = useReactTable({
    data: items,
    columns: Object.entries(columns).map(([id, { value }]) => ({ id, accessorFn: value })),
    getRowId: (item) => String(keyOf(item)),
    getCoreRowModel: getCoreRowModel(),
    getSortedRowModel: getSortedRowModel(),
    getPaginationRowModel: getPaginationRowModel(),
    initialState: { pagination: { pageSize: PAGE_ROWS } },
    autoResetAll: false,
  });
  if (items.length === 0) return <Empty>{empty}</Empty>;
  return (
    <>
      <table>
        <thead>
          <tr>
            {table.getAllColumns().map((column) => {
              const sorted = column.getIsSorted();
              const [order, arrow] = sorted ? SORTS[sorted] : [];
              return (
                <th key={column.id} aria-sort={order}>
                  {column.getCanSort() ? (
                    <button onClick={() => column.toggleSorting()}>
                      {column.id}
                      {arrow}
                    </button>
                  ) : (
                    column.id
                  )}
                </th>
              );
            })}
          </tr>
        </thead>
        <tbody>
          {table.getRowModel().rows.map(({ id, original }) => (
            <tr key={id}>
              {Object.entries(columns).map(([name, { value, cell = value }]) => (
                <td key={name}>{cell?.(original)}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      <Pager
        back={table.getCanPreviousPage() && (() => table.previousPage())}
        forward={table.getCanNextPage() && (() => table.nextPage())}
      />
    </>
  );
}

/** For a list of any length: only the page in view is read. */
export function PagedTable<Item>({ url, ...table }: Omit<TableProps<Item>, 'items'> & { url: string }): ReactNode {
  const [cursors, setCursors] = useState<string[]>([]);
  const query = useLive<Page<Item>>(
    `${url}${url.includes('?') ? '&' : '?'}${path`limit=20&cursor=${cursors.at(-1) ?? ''}`}`,
  );
  return (
    <Loaded query={query}>
      {({ items, nextCursor }) => (
        <>
          <Table items={items} {...table} />
          <Pager
            back={cursors.length > 0 && (() => setCursors(cursors.slice(0, -1)))}
            forward={nextCursor !== null && (() => setCursors([...cursors, nextCursor]))}
          />
        </>
      )}
    </Loaded>
  );
}
