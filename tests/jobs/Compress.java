import java.nio.ByteBuffer;
import java.util.Random;
import java.util.stream.IntStream;
import java.util.zip.Deflater;

/** Direct buffers and zlib live in native memory; so does the compiler that runs this file. */
public class Compress {
    static int packedSize(int seed) {
        Random random = new Random(seed);
        ByteBuffer input = ByteBuffer.allocateDirect(1000 * seed);
        while (input.hasRemaining())
            input.put((byte) random.nextInt(8));

        Deflater deflater = new Deflater(1);
        deflater.setInput(input.flip());
        deflater.finish();
        int size = deflater.deflate(ByteBuffer.allocateDirect(1000 * seed + 100));
        deflater.end();
        return size;
    }

    public static void main(String[] arguments) {
        System.out.println(IntStream.range(1, 200).parallel().map(Compress::packedSize).sum());
    }
}
