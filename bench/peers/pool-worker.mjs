import compute from '../tasks/compute.mjs';

process.on('message', (/** @type {Parameters<typeof compute>[0][]} */ inputs) => process.send?.(inputs.map(compute)));
