// The library's bounds, by counting. A hypothesis's cap is the least ζ of the regions that hold it.

// Calibrated regions come as further arrays, which `minTrue` finds on the caps that they go with.
function attachRegions(study, side) {
  const [caps, owners, holders, counts] = ["regionCaps", "owners", "holders", "holderCounts"].map((name) => study[name + side]);
  if (!caps) return;
  const ends = runningSums(counts);
  study[`caps${side}`].regions = { caps, owners, holdersOf: (i) => holders.subarray(ends[i] - counts[i], ends[i]) };
}

// The least number of true discoveries among the members.
function minTrue(caps, members) {
  const { regions } = caps;
  if (!regions) return nestedMinTrue(caps, members);
  return Math.max(minTrueByParts(caps, regions, members), minTrueByOneRegion(regions, members));
}

// Under nested regions it is the largest excess of #{cap <= c} over c.
function nestedMinTrue(caps, members) {
  const counts = new Int32Array(members.length);
  for (const i of members) if (caps[i] < counts.length) counts[caps[i]]++;
  let inside = 0;
  let found = 0;
  for (let cap = 0; cap < counts.length; cap++) {
    inside += counts[cap];
    found = Math.max(found, inside - cap);
  }
  return found;
}

function minTrueByOneRegion({ caps, holdersOf }, members) {
  const parts = new Map();
  for (const i of members) for (const a of holdersOf(i)) (parts.get(a) ?? parts.set(a, []).get(a)).push(i);
  let found = 0;
  for (const part of parts.values()) if (part.length > found) found = Math.max(found, nestedMinTrue(caps, part));
  return found;
}

// The disjoint parts of the regions admit nulls from the highest overall cap down. A null takes the
// highest free seat of its part, up to its cap there. The overall thresholds then bound the nulls.
function minTrueByParts(overall, { caps, owners }, members) {
  const all = Array.from(members);
  const nulls = all.filter((i) => owners[i] < 0);
  const parts = new Map();
  for (const i of all.filter((i) => owners[i] >= 0).sort((i, j) => overall[j] - overall[i])) {
    const below = parts.get(owners[i]) ?? parts.set(owners[i], new Map()).get(owners[i]); // of each taken seat
    let seat = caps[i];
    while (below.has(seat)) {
      const next = below.get(seat);
      below.set(seat, below.get(next) ?? next);
      seat = next;
    }
    if (seat === 0) continue;
    below.set(seat, seat - 1);
    nulls.push(i);
  }
  return all.length - nulls.length + nestedMinTrue(overall, nulls);
}
