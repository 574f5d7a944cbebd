import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.Set;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.data.StringData;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.ScalarFunction;

/**
 * Whether a name is in the file that the job parameter "blacklist" names. It stands in for a fully
 * cached lookup source, which Flink does not bundle, and is far faster than its temporal join.
 */
public final class Blacklisted extends ScalarFunction {
    private static final long serialVersionUID = 1;

    private transient Set<StringData> names;

    @Override
    public void open(FunctionContext context) throws IOException {
        names = new HashSet<>();
        for (String name : Files.readAllLines(Path.of(context.getJobParameter("blacklist", "")))) {
            names.add(StringData.fromString(name));
        }
    }

    /** Takes Flink's own form of a string, so that none is converted. */
    public boolean eval(
            @DataTypeHint(value = "STRING", bridgedTo = StringData.class) StringData name) {
        return names.contains(name);
    }
}
