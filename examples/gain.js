// A `command` node that multiplies the signal by its argument. Run `npm install` in this folder first.
const { decode, encode } = require("@msgpack/msgpack");
const { Request } = require("zeromq");

const ARRAYS = { "<f8": Float64Array, "<f4": Float32Array, "<i2": Int16Array, "<i4": Int32Array };

async function main() {
  const socket = new Request();
  socket.connect(process.env.P300FLOW_ADDRESS);
  for (let frames = []; ; ) {
    await socket.send(encode({ token: process.env.P300FLOW_TOKEN, frames }));
    const { frame } = decode((await socket.receive())[0]);
    if (frame.type === "Chunk") {
      // A copy, since a typed array must begin at a multiple of its values' size.
      const samples = new ARRAYS[frame.data.dtype](new Uint8Array(frame.data.data).buffer);
      const scaled = Float64Array.from(samples, (value) => value * Number(process.argv[2]));
      frame.data = { dtype: "<f8", shape: frame.data.shape, data: new Uint8Array(scaled.buffer) };
    }
    frames = [frame];
  }
}

main();
