// Calls in progress, and a call's ladder.

import { call } from './api.js';
import { h, show } from './dom.js';
import { button, dialog, empty, guarded, now, panel, reason } from './parts.js';
import { clock, span, t, word } from './text.js';

const mostRungs = 3000;

/** @param {Api.TraceEvent} e */
function rung(e) {
  const left = e.link === 'epoc';
  const arrow = h('div', { class: `arrow ${left === e.out ? 'leftward' : 'rightward'} ${e.floor ? 'floor' : /^[4-6]\d\d /.test(e.summary) ? 'refusal' : ''}` }, e.summary);
  const line = h('summary', {}, h('time', {}, clock(e.time).slice(11), '.', String(new Date(e.time).getMilliseconds()).padStart(3, '0')),
    h('span', {}, left && e.party), left ? arrow : h('div'), left ? h('div') : arrow, h('span', {}, !left && e.party));
  return h('details', {}, line, !e.floor && h('pre', {}, new TextDecoder().decode(Uint8Array.from(atob(e.data), (c) => c.charCodeAt(0)))));
}

/** @param {number} id */
export async function openLadder(id) {
  const rungs = h('div', { class: 'ladder' }), note = h('p', { class: 'empty' });
  const box = dialog(`${t('Ladder')} · ${id}`, [h('div', { class: 'lanes' }, h('span', {}, t('Terminal')), h('span', {}, t('Gateway')), h('span', {}, t('Core or peer'))), rungs, note]);
  try {
    for (let after = '', over = false; box.isConnected && !over && rungs.childElementCount < mostRungs; await new Promise((go) => setTimeout(go, 500))) {
      const page = await call('GET /v1/trace', { call: id, after });
      rungs.append(...page.events.map(rung));
      note.textContent = page.partial ? t('Its beginning is no longer in the buffer.') : '';
      [after, over] = [String(page.next), page.over];
    }
  } catch (error) {
    note.textContent = reason(error);
  }
}

/**
 * @param {Api.LiveCall} c
 * @param {number} mostLegs
 */
function card(c, mostLegs) {
  const legs = [...c.legs].sort((a, b) => Number(b.talking) - Number(a.talking));
  const target = c.group || c.target;
  return h('article', { class: `call ${c.emergency ? 'emergency' : ''}`, 'data-key': c.id },
    h('header', {}, h('h3', {}, c.group_name || target), c.group_name && h('span', {}, target), h('span', { class: `badge ${c.emergency ? 'critical' : ''}` }, c.emergency ? t('Emergency') : word(c.kind)),
      h('time', {}, span(now() - Date.parse(c.started)))),
    h('p', { class: c.talker ? 'talker live' : 'talker' }, h('i'), c.talker ? [h('b', {}, c.talker_name || c.talker), c.talker_name && ` ${c.talker}`] : t('Nobody is talking'),
      c.queue.length > 0 && h('small', {}, `${c.queue.length} ${t('waiting')}`)),
    h('ul', {}, legs.slice(0, mostLegs).map((l) => h('li', { class: `${l.phase} ${l.talking ? 'talking' : ''} ${l.kind}`, title: `${l.name} ${l.remote} ${l.codec}` }, l.title || l.name)),
      legs.length > mostLegs && h('li', {}, `+${legs.length - mostLegs}`)),
    h('footer', {}, h('span', {}, `${t('floor by')} ${word(c.floor_by)} · ${c.codec}`), button('Ladder', () => void openLadder(c.id)),
      c.kind === 'group' && guarded('Free the floor', `${t('Take the floor from')} ${c.talker_name || c.talker || target}`, () => call('DELETE /v1/calls/{subject}/floor', { subject: `id:${c.id}` })),
      guarded('Release', `${c.group_name || target}: ${t('Release this for everybody?')}`, () => call('DELETE /v1/calls/{subject}', { subject: `id:${c.id}` }))));
}

/**
 * @param {Api.LiveCall[]} calls
 * @param {number} mostLegs
 */
export function callCards(calls, mostLegs) {
  if (calls.length === 0) return empty('No calls');
  return h('div', { class: 'calls' }, [...calls].sort((a, b) => Number(!!b.emergency) - Number(!!a.emergency)).map((c) => card(c, mostLegs)));
}

/** @returns {import('./parts.js').Page} */
export function callsPage() {
  const list = h('div'), limit = 200;
  return {
    content: panel('Calls', list), every: 500,
    async refresh() {
      const calls = await call('GET /v1/calls', { limit });
      show(list, callCards(calls, 300), calls.length === limit && h('p', { class: 'empty' }, '…'));
    },
  };
}
