import { plot, type PlotOptions } from '@observablehq/plot';
import { type ReactNode, useEffect, useRef, useState } from 'react';

/** It is drawn again when `data` or its width changes. */
export function Chart<Data>({
  label,
  data,
  draw,
}: {
  label: string;
  data: Data;
  draw: (data: Data) => PlotOptions;
}): ReactNode {
  const box = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);
  useEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0));
    if (box.current) observer.observe(box.current);
    return () => observer.disconnect();
  }, []);
  useEffect(() => {
    if (width > 0)
      box.current?.replaceChildren(plot({ width, height: 190, marginLeft: 52, ariaLabel: label, ...draw(data) }));
  }, [data, draw, label, width]);
  return <div className="chart" ref={box} />;
}
