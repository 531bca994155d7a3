// A list from a journal: its newest page stays live until older ones are asked for.

import { h, show } from './dom.js';
import { button, valuesOf } from './parts.js';

/**
 * @template E
 * @param {HTMLFormElement} form
 * @param {(values: Record<string, string>) => Promise<{ entries: E[], next: string }>} load
 * @param {(entries: E[]) => import('./dom.js').Child} draw
 */
export function pager(form, load, draw) {
  const list = h('div');
  /** @type {{ entries: E[], next: string }} */
  let shown = { entries: [], next: '' };
  let heldFor = '';
  const paint = () => show(list, draw(shown.entries), shown.next !== '' && h('p', { class: 'empty' }, button('Older', async () => {
    heldFor = JSON.stringify(valuesOf(form));
    const older = await load({ ...valuesOf(form), cursor: shown.next });
    shown = { entries: [...shown.entries, ...older.entries], next: older.next };
    paint();
  })));
  return {
    list,
    async refresh() {
      if (heldFor === JSON.stringify(valuesOf(form))) return;
      [heldFor, shown] = ['', await load(valuesOf(form))];
      paint();
    },
  };
}
