/** Draws a frame of the guest's screen on a canvas. */

import { fromBase64, type Result } from "../../protocol/client/mod.ts";

export type Frame = Result<"screen.frame">;
type TextFrame = Extract<Frame, { mode: "text" }>;

const CELL_WIDTH = 8;

/** `lit` is the half of the blink in which the cursor and blinking text show. */
export async function paint(canvas: HTMLCanvasElement, frame: Frame, lit: boolean): Promise<void> {
  const picture = await createImageBitmap(
    frame.mode === "text" ? textPixels(frame, lit) : new Blob([fromBase64(frame.png).slice()]),
  );
  if (canvas.width !== picture.width) canvas.width = picture.width;
  if (canvas.height !== picture.height) canvas.height = picture.height;
  canvas.getContext("2d")!.drawImage(picture, 0, 0);
  picture.close();
}

function textPixels(frame: TextFrame, lit: boolean): ImageData {
  const { columns, rows, cellHeight, cursor, blink } = frame;
  const [cells, font] = [fromBase64(frame.cells), fromBase64(frame.font)];
  const image = new ImageData(Math.max(1, columns * CELL_WIDTH), Math.max(1, rows * cellHeight));
  const pixels = new DataView(image.data.buffer);
  const colours = frame.palette.map((rgb) => rgb << 8 | 0xff);
  for (let cell = 0; cell < rows * columns; cell++) {
    const [row, column] = [Math.floor(cell / columns), cell % columns];
    const attribute = cells[2 * cell + 1];
    const background = colours[(attribute >> 4) & (blink ? 7 : 15)];
    const foreground = blink && attribute & 0x80 && !lit ? background : colours[attribute & 15];
    const hasCursor = lit && cursor.visible && cursor.row === row && cursor.column === column;
    for (let y = 0; y < cellHeight; y++) {
      const bits = hasCursor && y >= cursor.start && y <= cursor.end
        ? 0xff
        : font[cells[2 * cell] * cellHeight + y];
      const start = (row * cellHeight + y) * image.width + column * CELL_WIDTH;
      for (let x = 0; x < CELL_WIDTH; x++) {
        pixels.setInt32(4 * (start + x), bits & (0x80 >> x) ? foreground : background);
      }
    }
  }
  return image;
}
