// Draws the members between the terminals and the systems that they depend on.

import { svg } from './dom.js';
import { figure, t, word } from './text.js';

const width = 860, nodeWidth = 216, nodeHeight = 62, step = 78;

/** @typedef {{ title: string, note: string, look: string, hint?: string }} Item */

/**
 * @param {Item} item
 * @param {number} x
 * @param {number} y of its middle
 */
function node(item, x, y) {
  return svg('g', { class: `node ${item.look}`, transform: `translate(${x} ${y - nodeHeight / 2})` }, svg('title', {}, item.hint || item.title),
    svg('rect', { width: nodeWidth, height: nodeHeight, rx: 8 }), svg('circle', { cx: 22, cy: nodeHeight / 2, r: 6 }),
    svg('text', { x: 40, y: 26, class: 'name' }, item.title.length > 18 ? item.title.slice(0, 17) + '…' : item.title), svg('text', { x: 40, y: 47 }, item.note));
}

/** @param {Api.View} view */
export function topology(view) {
  const serving = view.role === 'active';
  const silent = view.alarms.some((a) => a.kind === 'link_quiet');
  /** @type {Item[]} */
  const left = [{ title: t('Terminals'), note: `${figure(view.registrations)} ${t('registered')}`, look: serving ? 'up' : 'down' }];
  if (view.links > 0 || 'a2_packets_up' in view.counters) left.push({ title: t('Aircraft'), note: `${figure(view.links)} ${t('links')}`, look: silent ? 'down' : view.links ? 'up' : 'idle' });
  const members = view.members.length ? view.members : [{ name: view.node, role: view.role, ready: view.ready, problem: '' }];
  const middle = members.map((m) => ({
    title: m.name, hint: m.problem, note: word(m.role) + (m.ready || m.role === 'unreachable' ? '' : ' · ' + word('not_ready')),
    look: m.role === 'unreachable' ? 'down' : !m.ready ? 'starting' : m.role === 'active' ? 'up leading' : 'up',
  }));
  const right = view.peers.map((p) => ({ title: p.kind === 'pcf' ? 'PCF' : p.name, hint: p.address, note: `${word(p.kind)} · ${word(p.link)}`, look: p.link }));
  const height = Math.max(left.length * step, middle.length * step + 60, right.length * step, 250);
  const at = (/** @type {number} */ i, /** @type {number} */ of) => height / 2 + (i - (of - 1) / 2) * step;
  const frame = { x: (width - nodeWidth) / 2 - 16, width: nodeWidth + 32, y: at(0, middle.length) - 58, height: middle.length * step + 48 };
  const wire = (/** @type {Item} */ item, /** @type {number} */ from, /** @type {number} */ y, /** @type {number} */ to) =>
    svg('path', { class: `wire ${item.look}`, d: `M${from} ${y}C${(from + to) / 2} ${y} ${(from + to) / 2} ${height / 2} ${to} ${height / 2}` });
  return svg('svg', { class: 'topology', viewBox: `-2 0 ${width + 4} ${height}`, role: 'img', 'aria-label': t('Network') },
    left.map((item, i) => wire(item, nodeWidth, at(i, left.length), frame.x)), right.map((item, i) => wire(item, width - nodeWidth, at(i, right.length), frame.x + frame.width)),
    svg('rect', { class: 'frame', rx: 12, ...frame }), svg('text', { class: 'caption', x: width / 2, y: frame.y + 23 }, t('Gateway')),
    left.map((item, i) => node(item, 0, at(i, left.length))), middle.map((item, i) => node(item, frame.x + 16, at(i, middle.length) + 12)),
    right.map((item, i) => node(item, width - nodeWidth, at(i, right.length))));
}
