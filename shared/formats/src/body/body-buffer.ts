/** Gathers a body in one buffer. A list of its chunks would cost a hundred times the size of one sent byte by byte. */
export class BodyBuffer {
  length = 0;
  private room = Buffer.alloc(0);

  add(chunk: Uint8Array): void {
    const needed = this.length + chunk.length;
    if (needed > this.room.length) {
      const room = Buffer.allocUnsafe(Math.max(needed, this.room.length * 2));
      this.room.copy(room, 0, 0, this.length);
      this.room = room;
    }
    this.room.set(chunk, this.length);
    this.length = needed;
  }

  get bytes(): Buffer {
    return this.room.subarray(0, this.length);
  }
}
