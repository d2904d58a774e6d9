// A worker, since a hidden tab's own timers may fire only once a minute, and it would then miss the run's ending.

setInterval(() => postMessage(null), 200);
