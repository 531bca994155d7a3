// Registered terminals, command links, and messages to either.

import { call } from './api.js';
import { h, show } from './dom.js';
import { action, badge, dialog, empty, field, guarded, now, panel, searchBox, table, toast, valuesOf } from './parts.js';
import { clock, figure, span, t, word } from './text.js';

export const limit = 200;

/** @param {unknown[]} list */
export const cut = (list) => list.length === limit && empty('More match; narrow the search.');

/** @param {string} to */
export function messageButton(to) {
  return action('Message', () => void dialog(t('Message'), [field('Number', 'to', { value: to, required: true }), field('Text', 'text', { required: true, autofocus: to !== '' })], {
    label: 'Send',
    async submit(form) {
      const sent = await call('POST /v1/messages', {}, valuesOf(form));
      toast(t(sent.radios_missed ? 'Delivered, but not to the radios' : sent.unconfirmed ? 'Accepted, but not confirmed' : 'Delivered'), sent.radios_missed);
    },
  }));
}

/** @param {string} mdn */
export function locateButton(mdn) {
  return action('Locate', async () => {
    const l = await call('POST /v1/users/{mdn}/position', { mdn });
    toast(`${mdn}: ${l.valid ? `${l.longitude.toFixed(5)}, ${l.latitude.toFixed(5)}` : t('No fix')} (${clock(l.received)})`, !l.fresh);
  });
}

/** @returns {import('./parts.js').Page} */
export function terminalsPage() {
  const search = searchBox(), list = h('div');
  return {
    content: panel('Terminals', list, [search, h('div', {}, messageButton(''))]), every: 3000,
    async refresh() {
      const all = await call('GET /v1/registrations', { ...valuesOf(search), limit });
      show(list, table(['Number', 'Name', 'Address', 'Method', 'Work group', 'Since', ''], all, (r) => [
        r.mdn, r.name, `${r.transport} ${r.address} ${r.trunk}`, word(r.method), r.work_group, clock(r.since),
        h('span', {}, messageButton(r.mdn), locateButton(r.mdn), guarded('Kick off', `${r.mdn} ${r.name}`, () => call('DELETE /v1/registrations/{subject}', { subject: r.mdn }))),
      ], (r) => r.mdn), cut(all));
    },
  };
}

/** @returns {import('./parts.js').Page} */
export function linksPage() {
  const list = h('div');
  return {
    content: panel('Command links', list), every: 1000,
    async refresh() {
      show(list, table(['Aircraft', 'Platform', 'Bearer', 'Lasted', 'Packets in', 'Packets out', 'Last heard', ''], await call('GET /v1/links'), (l) => [
        l.mc_id, l.platform, badge(l.bearer), span(now() - Date.parse(l.started)), figure(l.up.packets), figure(l.down.packets), l.up.last ? span(now() - Date.parse(l.up.last)) : '–',
        guarded('Release', l.mc_id, () => call('DELETE /v1/links/{subject}', { subject: l.id })),
      ], (l) => l.id));
    },
  };
}
