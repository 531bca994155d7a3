// Last positions, in Web Mercator: on the configured tiles, or else on a plain grid.

import { call, state } from './api.js';
import { h, show, svg } from './dom.js';
import { locateButton } from './live.js';
import { button, empty, now, panel, searchBox, table, valuesOf } from './parts.js';
import { clock } from './text.js';

const width = 1000, height = 640, tile = 256, mostZoom = 18, staleAfter = 10 * 60000, mostLabels = 60;

/** @param {{ longitude: number, latitude: number }} at as a share of the world's width and height */
function project(at) {
  const latitude = (Math.max(Math.min(at.latitude, 85), -85) * Math.PI) / 180;
  return { x: (at.longitude + 180) / 360, y: (1 - Math.asinh(Math.tan(latitude)) / Math.PI) / 2 };
}

/** @typedef {{ x: number, y: number, zoom: number }} Camera */

/**
 * @param {Api.Location[]} all
 * @returns {Camera}
 */
function around(all) {
  const xs = all.map((l) => project(l).x), ys = all.map((l) => project(l).y);
  const [west, east, north, south] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const zoom = Math.floor(Math.log2((0.7 * Math.min(width / (east - west), height / (south - north))) / tile));
  return { x: (west + east) / 2, y: (north + south) / 2, zoom: Math.max(Math.min(zoom, 16), 1) };
}

/**
 * @param {Api.Location[]} all
 * @param {Camera} camera
 */
function drawing(all, camera) {
  const tiles = 2 ** camera.zoom, left = camera.x * tiles * tile - width / 2, top = camera.y * tiles * tile - height / 2, url = state.session?.map_tiles;
  const ground = [];
  for (let column = Math.max(Math.floor(left / tile), 0); column < tiles && column * tile < left + width; column++) {
    for (let row = Math.max(Math.floor(top / tile), 0); row < tiles && row * tile < top + height; row++) {
      const place = { x: column * tile - left, y: row * tile - top, width: tile, height: tile };
      const corner = `${((360 * column) / tiles - 180).toFixed(3)}°, ${((Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / tiles))) * 180) / Math.PI).toFixed(3)}°`;
      ground.push(url ? svg('image', { ...place, 'data-key': `${camera.zoom} ${column} ${row}`, href: url.replace('{z}', `${camera.zoom}`).replace('{x}', `${column}`).replace('{y}', `${row}`) })
        : svg('g', { class: 'grid' }, svg('rect', place), svg('text', { x: place.x + 6, y: place.y + 16 }, corner)));
    }
  }
  const metres = (100 * 40075017) / Math.cosh(Math.PI * (1 - 2 * camera.y)) / (tiles * tile);
  return [svg('g', {}, ground), svg('g', {}, all.map((l) => {
    const { x, y } = project(l);
    return svg('g', { class: now() - Date.parse(l.received) > staleAfter ? 'pin stale' : 'pin', transform: `translate(${x * tiles * tile - left} ${y * tiles * tile - top})` },
      svg('title', {}, `${l.mdn} ${l.name} ${clock(l.received)}`), svg('circle', { r: 7 }), all.length <= mostLabels && svg('text', { x: 12, y: 5 }, l.name || l.mdn));
  })), svg('g', { class: 'scale', transform: `translate(20 ${height - 20})` }, svg('path', { d: 'M0-6V0H100V-6' }),
    svg('text', { x: 108 }, metres < 1000 ? `${Math.round(metres)} m` : `${(metres / 1000).toFixed(1)} km`))];
}

/** @returns {import('./parts.js').Page} */
export function positionsPage() {
  const map = svg('svg', { class: 'map', viewBox: `0 0 ${width} ${height}` }), search = searchBox(), list = h('div');
  /** @type {Api.Location[]} */
  let all = [];
  /** @type {Camera | undefined} where it has been moved to by hand */
  let moved;
  const draw = () => show(map, all.length > 0 && drawing(all, moved ?? around(all)));
  const move = (/** @type {(from: Camera) => Camera} */ to) => {
    moved = all.length > 0 ? to(moved ?? around(all)) : undefined;
    draw();
  };
  map.onwheel = (event) => {
    event.preventDefault();
    move((from) => ({ ...from, zoom: Math.max(Math.min(from.zoom - Math.sign(event.deltaY), mostZoom), 1) }));
  };
  map.onpointermove = (event) => event.buttons === 1 && move((from) => {
    const share = width / map.clientWidth / (tile * 2 ** from.zoom);
    return { ...from, x: from.x - event.movementX * share, y: from.y - event.movementY * share };
  });
  return {
    content: h('div', { class: 'split' }, panel('Positions', map, button('Show all', () => { moved = undefined; })), panel('Users and radios', list, search)), every: 3000,
    async refresh() {
      all = (await call('GET /v1/positions', { ...valuesOf(search), limit: 2000 })).filter((l) => l.valid);
      draw();
      show(list, all.length === 0 ? empty('No positions yet') : table(['User', 'Longitude', 'Latitude', 'Time', ''], all.slice(0, 100).sort((a, b) => a.mdn.localeCompare(b.mdn)),
        (l) => [`${l.mdn} ${l.name}`, l.longitude.toFixed(5), l.latitude.toFixed(5), clock(l.received), locateButton(l.mdn)], (l) => l.mdn));
    },
  };
}
