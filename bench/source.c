/* A tree like a project's source: text that compresses, in many small files and a few large. */
#include "bench/work.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    WORD_COUNT = 4096,
    WORD_BYTES = 12,
    /* A file draws mostly on a few words of its own. */
    LOCAL_WORD_COUNT = 200,
    LINE_BYTES = 160,
    DIRECTORIES_PER_PARENT = 16,
};

struct author {
    struct random random;
    char words[WORD_COUNT][WORD_BYTES];
    uint32_t first_word;
};

static void invent_words(struct author *author)
{
    static const char letters[] = "eeeeetttaaooiinnssrrhldcumfpgwybvk";
    for (uint32_t word = 0; word < WORD_COUNT; word++) {
        uint32_t length = 3 + random_below(&author->random, WORD_BYTES - 3);
        for (uint32_t i = 0; i < length; i++)
            author->words[word][i] = letters[random_below(&author->random, sizeof letters - 1)];
    }
}

/* Picks words by Zipf's law, with enough rare ones that LZ4 about halves the text, as it does real
 * C. */
static const char *pick_word(struct author *author)
{
    if (random_one_in(&author->random, 3))
        return author->words[random_below(&author->random, WORD_COUNT)];
    uint32_t rank = (uint32_t)pow(LOCAL_WORD_COUNT, random_fraction(&author->random));
    return author->words[(author->first_word + rank) % WORD_COUNT];
}

/* Writes a random line of code. Returns its length, which is below LINE_BYTES. */
static size_t write_line(struct author *author, char *line)
{
    static const char *const shapes[] = {
        "    if (@->@ == NULL)\n        return -EINVAL;\n",
        "    @_@(@, &@->@);\n",
        "    const struct @ *@ = @_@(@);\n",
        "    for (size_t i = 0; i < @->@_count; i++) {\n",
        "        @[i].@ = @;\n",
        "    }\n",
        "    /* The @ of a @ is @ to the @. */\n",
        "    return @;\n}\n\nstatic int @_@(struct @ *@)\n{\n",
    };
    size_t length = 0;
    for (const char *at = shapes[random_below(&author->random, COUNT_OF(shapes))]; *at; at++) {
        if (*at == '@')
            length += (size_t)snprintf(line + length, WORD_BYTES, "%s", pick_word(author));
        else
            line[length++] = *at;
    }
    return length;
}

static void write_text(struct author *author, const char *path, size_t length)
{
    char *text = malloc(length + LINE_BYTES);
    if (!text)
        err(1, "text");
    for (size_t done = 0; done < length;)
        done += write_line(author, text + done);
    int fd = open_file(path, O_WRONLY | O_CREAT | O_EXCL);
    write_at(fd, text, length, 0);
    close_file(fd);
    free(text);
}

/* Returns a log-normal weight, whose median is 0.43 times the mean. */
static double pick_weight(struct random *random)
{
    double radius = sqrt(-2 * log(random_fraction(random)));
    return exp(1.3 * radius * cos(2 * M_PI * random_fraction(random)));
}

void work_source(char **arguments)
{
    static struct author author = {.random = {5}};
    uint32_t files = count_of(arguments[1]);
    double total_bytes = (double)number_of(arguments[2]);
    uint32_t per_directory = count_of(arguments[3]);
    make_directory(arguments[0]);
    must(chdir(arguments[0]) == 0, arguments[0]);
    invent_words(&author);

    struct random sizes = {6};
    struct random rehearsal = sizes;
    double total_weight = 0;
    for (uint32_t file = 0; file < files; file++)
        total_weight += pick_weight(&rehearsal);

    char parent[32] = "";
    char directory[64] = "";
    for (uint32_t file = 0; file < files; file++) {
        author.first_word = random_below(&author.random, WORD_COUNT);
        if (file % ((uint64_t)per_directory * DIRECTORIES_PER_PARENT) == 0) {
            snprintf(parent, sizeof parent, "%s%" PRIu32, pick_word(&author), file);
            make_directory(parent);
        }
        if (file % per_directory == 0) {
            snprintf(directory, sizeof directory, "%s/%s%" PRIu32, parent, pick_word(&author),
                     file);
            make_directory(directory);
        }
        char path[96];
        snprintf(path, sizeof path, "%s/%s%" PRIu32 ".c", directory, pick_word(&author), file);
        write_text(&author, path, (size_t)(total_bytes * pick_weight(&sizes) / total_weight));
    }
}
