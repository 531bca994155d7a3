// Alarms that stand, their history, and the banner of an emergency.

import { call, state } from './api.js';
import { h, show } from './dom.js';
import { pager } from './history.js';
import { action, badge, choice, empty, exportButtons, field, filters, panel, period, table, valuesOf } from './parts.js';
import { clock, language, t, word } from './text.js';

/** @param {string} kind */
const wording = (kind) => state.kinds[kind]?.[language] ?? { title: kind, advice: '' };

/** @param {Api.Alarm} a */
export const isEmergency = (a) => a.kind.startsWith('emergency_');

/** @param {Api.Alarm} a */
function acknowledgement(a) {
  if (a.acknowledged_by) return h('small', { class: 'by' }, `${t('Acknowledged by')} ${a.acknowledged_by}`);
  return action('Acknowledge', () => call('POST /v1/alarms/{id}/acknowledge', { id: a.id }), 'primary');
}

/** @param {Api.Alarm[]} alarms */
export function alarmList(alarms) {
  if (alarms.length === 0) return empty('No alarms');
  return alarms.map((a) => h('article', { class: `alarm ${a.severity} ${a.acknowledged_by ? 'seen' : ''}`, 'data-key': a.id },
    h('div', {}, h('h3', {}, badge(a.severity), wording(a.kind).title, h('span', {}, a.source), a.flapping && h('span', { class: 'badge' }, t('Flapping'))),
      h('p', {}, a.text), h('p', { class: 'advice' }, wording(a.kind).advice.split('`').map((part, i) => i % 2 ? h('code', {}, part) : part))),
    h('aside', {}, h('time', {}, clock(a.raised)), acknowledgement(a))));
}

/** @param {Api.Alarm[]} emergencies */
export function banner(emergencies) {
  const waiting = [...emergencies].sort((a, b) => Number(!!a.acknowledged_by) - Number(!!b.acknowledged_by));
  return waiting.slice(0, 3).map((a, i) => h('div', { class: a.acknowledged_by ? 'siren seen' : 'siren', role: 'alert', 'data-key': a.id },
    h('b', {}, wording(a.kind).title, ' ', a.source), h('span', { title: a.text }, i === 2 && waiting.length > 3 && `(+${waiting.length - 3}) `, a.text), h('time', {}, clock(a.raised).slice(11)), acknowledgement(a)));
}

/** @returns {import('./parts.js').Page} */
export function alarmsPage() {
  const form = filters(choice('Severity', 'severity', ['', 'critical', 'major', 'minor', 'warning']), choice('Kind', 'kind', ['', ...Object.keys(state.kinds)], '', (kind) => wording(kind).title),
    field('Source', 'source'), choice('Event', 'event', ['', 'raised', 'cleared', 'acknowledged']), period());
  const standing = h('div');
  const history = pager(form, (values) => call('GET /v1/alarms/history', values), (events) => table(['Time', 'Event', 'Severity', 'Kind', 'Source', 'Description', 'Acknowledged by'], events,
    (e) => [clock(e.time), word(e.event), badge(e.severity), wording(e.kind).title, e.source, e.text, e.acknowledged_by]));
  return {
    content: [form, panel('Active alarms', standing), panel('History', history.list, exportButtons('/v1/alarms/history', form))],
    every: 1000,
    async refresh() {
      const { severity, kind, source } = valuesOf(form);
      show(standing, alarmList((state.view?.alarms ?? []).filter((a) => [a.severity, ''].includes(severity) && [a.kind, ''].includes(kind) && [a.source, ''].includes(source)).slice(0, 500)));
      await history.refresh();
    },
  };
}
