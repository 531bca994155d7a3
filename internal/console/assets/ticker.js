// A worker that only keeps time. Browsers slow a hidden tab's own timers to one a minute, but not a worker's.

setInterval(() => postMessage(0), 250);
