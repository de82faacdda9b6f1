/** Java's libraries unpack native code into its temporary folder, and leave it there when killed. */
export const scratchIn = (folder: string): string => `-Djava.io.tmpdir=${folder}`;
