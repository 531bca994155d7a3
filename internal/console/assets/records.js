// Searching past calls, links and messages.

import { call } from './api.js';
import { openLadder } from './calls.js';
import { h, show } from './dom.js';
import { pager } from './history.js';
import { button, choice, dialog, exportButtons, field, filters, panel, period, table, valuesOf } from './parts.js';
import { causes, clock, figure, span, t, word } from './text.js';

/** @param {Api.RecordParty | undefined} party */
const name = (party) => party?.number ?? party?.mc_id ?? '';

/** @param {Api.Record} r */
function details(r) {
  dialog(`${word(r.type)} · ${r.id} · ${clock(r.started)}`, [
    h('h3', {}, t('Talkers')), table(['User', 'Bursts', 'Talked'], r.talkers ?? [], (talker) => [name(talker), talker.bursts, span(talker.talked_ms)]),
    h('h3', {}, t('Legs')), table(['User', 'Answered', 'Lasted', 'Cause', 'Side', 'Packets in', 'Packets out'], r.legs ?? [],
      (l) => [name(l) || l.via, word(l.answered ? 'yes' : 'no'), span(l.left_ms), word(l.cause), word(l.side), l.packets_received ?? 0, l.packets_sent ?? 0]),
  ]);
}

/** @param {Api.Record} r */
function cells(r) {
  const { id } = r;
  return [
    clock(r.started), [word(r.type), r.emergency && h('span', { class: 'badge critical' }, t('Emergency'))], name(r.from), r.group ?? name(r.to), span(Date.parse(r.ended) - Date.parse(r.started)),
    h('span', { class: r.connected ? '' : 'failed' }, word(r.cause)), word(r.side), r.text,
    id ? [r.legs && button('Details', () => details(r)), button('Ladder', () => void openLadder(id))] : null,
  ];
}

/** @returns {import('./parts.js').Page} */
export function recordsPage() {
  const form = filters(field('User', 'user'), field('Group', 'group'), choice('Type', 'type', ['', 'group', 'private', 'video', 'ambient_listening', 'link', 'message', 'status']),
    choice('Cause', 'cause', ['', ...causes]), period(), h('button', { class: 'primary' }, t('Search')));
  const records = pager(form, (values) => call('GET /v1/records', values),
    (list) => table(['Started', 'Type', 'Caller', 'Called', 'Lasted', 'Cause', 'Side', 'Text', ''], list, cells, (r) => r.started));
  const sums = h('div');
  return {
    content: [form, panel('Traffic', sums), panel('Records', records.list, exportButtons('/v1/records', form))],
    every: Infinity, // a search of millions is made when it is asked for
    async refresh() {
      await records.refresh();
      show(sums, table(['Type', 'Count', 'Connected', 'Lasted', 'Talked', 'Packets in', 'Packets out'], await call('GET /v1/records/stats', valuesOf(form)),
        (s) => [word(s.type), figure(s.records), figure(s.connected), span(s.lasted_ms), span(s.talked_ms), figure(s.packets_received), figure(s.packets_sent)]));
    },
  };
}
