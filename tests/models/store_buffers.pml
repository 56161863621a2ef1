/* Memory with total store order, for two threads. A store waits in its thread's buffer, where only that thread sees it,
 * and reaches memory in order at any later moment. The model that includes this defines WORDS. */
#define BUFFER_LENGTH 4

byte memory[WORDS];
chan buffer[2] = [BUFFER_LENGTH] of { byte, byte };

/* For each thread and word: how many stores are waiting, and the newest one's value. */
byte waiting[2 * WORDS];
byte newest[2 * WORDS];

#define AT(thread, word) ((thread) * WORDS + (word))
#define LOAD(thread, word) (waiting[AT(thread, word)] > 0 -> newest[AT(thread, word)] : memory[word])
#define IS_FLUSHED(thread) (len(buffer[thread]) == 0)

inline store(thread, word, value) {
    d_step {
        len(buffer[thread]) < BUFFER_LENGTH;
        newest[AT(thread, word)] = value;
        buffer[thread] ! word, newest[AT(thread, word)];
        waiting[AT(thread, word)]++
    }
}

proctype write_back(bit thread) {
    byte word, value;
end:
    do
    :: d_step {
        buffer[thread] ? word, value;
        memory[word] = value;
        waiting[AT(thread, word)]--;
        newest[AT(thread, word)] = (waiting[AT(thread, word)] > 0 -> newest[AT(thread, word)] : 0);
        word = 0;
        value = 0
    }
    od
}
