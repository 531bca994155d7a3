// The page that stays on the wall.

import { alarmList } from './alarms.js';
import { call, state } from './api.js';
import { callCards } from './calls.js';
import { h, show, svg } from './dom.js';
import { empty, guarded, panel } from './parts.js';
import { clock, figure, t } from './text.js';
import { topology } from './topology.js';

/** @import { Phrase } from './text.js' */

/**
 * @param {Phrase} title
 * @param {Api.ViewSample[]} samples
 * @param {(sample: Api.ViewSample) => number} read
 */
function chart(title, samples, read) {
  const values = samples.map(read), top = Math.max(...values, 1);
  const line = values.map((value, i) => `${((100 * i) / (values.length - 1)).toFixed(2)} ${(39 - (36 * value) / top).toFixed(2)}`).join('L');
  const time = (/** @type {number} */ i) => clock(samples[i].time).slice(11, 16);
  return h('figure', { class: 'chart' }, h('figcaption', {}, t(title), h('b', {}, figure(values[values.length - 1]))),
    svg('svg', { viewBox: '0 0 100 40', preserveAspectRatio: 'none' }, svg('path', { class: 'area', d: `M0 40L${line}L100 40` }), svg('path', { class: 'line', d: `M${line}` })),
    h('footer', {}, h('span', {}, time(0)), h('span', {}, `↑ ${figure(Math.max(...values))}`), h('span', {}, time(samples.length - 1))));
}

/** @param {Api.View} view */
function figures(view) {
  const latency = (/** @type {string} */ name) => (view.latencies[name]?.p95_us ? `≤ ${view.latencies[name].p95_us / 1000} ms` : '–');
  /** @type {[Phrase, string, string?][]} */
  const all = [
    ['Registered', figure(view.registrations), `/ ${figure(view.users)}`], ['Calls', figure(view.calls)], ['Command links', figure(view.links)],
    ['Call set-up, p95', latency('call_setup')], ['Floor grant, p95', latency('floor_grant')], ['Alarms', figure(view.alarms.length)],
  ];
  return all.map(([title, value, of]) => h('div', { class: `figure ${title === 'Alarms' ? view.alarms[0]?.severity ?? 'up' : ''}` }, h('span', {}, t(title)), h('b', {}, value, of && h('small', {}, ' ', of))));
}

/** @returns {import('./parts.js').Page} */
export function wallPage() {
  const [top, network, tools, calls, alarms, charts] = [h('div', { class: 'figures' }), h('div', { class: 'fill' }), h('div'), h('div'), h('div'), h('div', { class: 'charts' })];
  let sampled = 0;
  return {
    content: h('div', { class: 'wall' }, top, panel('Network', network, tools), panel('Calls', calls), panel('Active alarms', alarms), panel('Traffic', charts)),
    every: 500,
    async refresh() {
      const { view } = state;
      if (!view) return;
      show(top, figures(view));
      show(network, topology(view));
      show(tools, view.members.length > 0 && guarded('Switch over', t('Move the active role to the other box? Calls go on.'), () => call('POST /v1/ha/switchover')));
      show(alarms, alarmList(view.alarms.slice(0, 50)));
      show(calls, callCards(view.role === 'active' ? await call('GET /v1/calls', { limit: 12 }) : [], 12));
      if (Date.now() - sampled > 2500) {
        const samples = await call('GET /v1/traffic');
        sampled = Date.now();
        show(charts, samples.length < 2 ? empty('Gathering figures') : [
          chart('Calls', samples, (s) => s.calls), chart('Registered', samples, (s) => s.registrations),
          chart('Packets sent a second', samples, (s) => s.packets_sent), chart('Drops a second', samples, (s) => s.drops),
        ]);
      }
    },
  };
}
