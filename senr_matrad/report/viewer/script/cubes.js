// The cubes that cubes.py packs, read at the CT's voxels. Axes are 0, 1, 2 for x, y, z.

const TYPES = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array };

/** The cube with its whole numbers unpacked. Each cube is unpacked once, when first needed. */
export function opened(cube, grids) {
  cube.opened ??= unpack(cube).then(async (codes) => ({
    ...cube,
    codes,
    surplus: cube.surplus && (await opened(cube.surplus, grids)),
    taps: grids[cube.grid].map((places, axis) => tapsOf(cube, places, axis)),
  }));
  return cube.opened;
}

async function unpack({ data, bytes, row }) {
  const text = atob(data);
  const packed = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const raw = new Uint8Array(await new Response(stream).arrayBuffer());
  const codes = new TYPES[bytes](raw.length / bytes);
  for (let i = 0, sum = 0; i < codes.length; i++) {
    let change = 0;
    for (let b = 0; b < bytes; b++) change |= raw[b * codes.length + i] << (8 * b);
    sum += (change >>> 1) ^ -(change & 1);
    codes[i] = sum + (row && i >= row ? codes[i - row] : 0);
  }
  return codes;
}

/** For each CT voxel along an axis, the stored voxels beside it as [offset, share]. */
function tapsOf({ first, shape }, places, axis) {
  const stride = [1, shape[0], shape[0] * shape[1]][axis];
  return places.map((place) => {
    if (place === null) return [];
    const low = Math.floor(place);
    return [low, low + 1]
      .map((index) => [index - first[axis], 1 - Math.abs(index - place)])
      .filter(([index, share]) => share > 0 && index >= 0 && index < shape[axis])
      .map(([index, share]) => [index * stride, share]);
  });
}

/** The value at one CT voxel, interpolated linearly as in the saved plan. */
export function valueAt({ codes, taps, base, step, surplus }, [i, j, k]) {
  let sum = 0;
  for (const [x, a] of taps[0][i]) {
    for (const [y, b] of taps[1][j]) {
      for (const [z, c] of taps[2][k]) sum += a * b * c * codes[x + y + z];
    }
  }
  return base + step * sum + (surplus ? valueAt(surplus, [i, j, k]) : 0);
}

/** The values in one plane of the CT, row by row. Only `columns` and `rows` differ from `base`. */
export function cut({ codes, taps, base, step, surplus }, { across, down, normal }, index) {
  const [width, height] = [taps[across].length, taps[down].length];
  const values = surplus
    ? cut(surplus, { across, down, normal }, index).values
    : new Float32Array(width * height).fill(base);
  const flat = taps[across].flatMap((own, column) => own.map((tap) => [column, ...tap]));
  const [places, offsets] = [0, 1].map((i) => Int32Array.from(flat, (tap) => tap[i]));
  const shares = Float64Array.from(flat, (tap) => step * tap[2]);
  for (const [plane, a] of taps[normal][index]) {
    for (let row = 0; row < height; row++) {
      for (const [line, b] of taps[down][row]) {
        for (let i = 0; i < places.length; i++) {
          values[row * width + places[i]] += a * b * shares[i] * codes[plane + line + offsets[i]];
        }
      }
    }
  }
  const rows = reach(taps[normal][index].length ? taps[down] : []);
  return { values, width, height, columns: reach(taps[across]), rows };
}

function reach(taps) {
  const used = (each) => each.length > 0;
  return [taps.findIndex(used), taps.findLastIndex(used)];
}

/** The line at `level` through a plane, as segments between (column, row) points. */
export function outline({ values, width, height, columns, rows }, level) {
  const path = new Path2D();
  const at = (u, v) => (u < 0 || v < 0 || u >= width || v >= height ? 0 : values[v * width + u]);
  let drawing = false;
  const cross = (u, v, from, du, dv, to) => {
    if (from < level === to < level) return;
    const share = (level - from) / (to - from);
    path[drawing ? "lineTo" : "moveTo"](u + share * du, v + share * dv);
    drawing = !drawing;
  };
  for (let v = rows[0] - 1; v <= rows[1]; v++) {
    for (let u = columns[0] - 1; u <= columns[1]; u++) {
      const [a, b, c, d] = [at(u, v), at(u + 1, v), at(u + 1, v + 1), at(u, v + 1)];
      if (Math.max(a, b, c, d) < level || Math.min(a, b, c, d) >= level) continue;
      cross(u, v, a, 1, 0, b);
      cross(u + 1, v, b, 0, 1, c);
      cross(u, v + 1, d, 1, 0, c);
      cross(u, v, a, 0, 1, d);
    }
  }
  return path;
}
