/* The few settings that the drop-in reads itself, spelt as libweft takes them. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "dropin.h"

static const char *skip_blanks(const char *text) {
    while (isspace((unsigned char)*text))
        text++;
    return text;
}

static const char *setting(const char *variable, const char *otherwise) {
    const char *text = getenv(variable);
    return text && *skip_blanks(text) ? skip_blanks(text) : otherwise;
}

static bool is_word(const char *text, const char *word) {
    return strncasecmp(text, word, strlen(word)) == 0 && !*skip_blanks(text + strlen(word));
}

bool stats_wanted(void) {
    const char *text = setting("WEFT_STATS", "0");
    return is_word(text, "1") || is_word(text, "true") || is_word(text, "yes") || is_word(text, "on");
}

bool transport_is(const char *name) { return is_word(setting("WEFT_TRANSPORT", "auto"), name); }

/* Not strtod, whose decimal point follows the program's locale. */
static double take_number(const char **text) {
    double number = 0, scale = 1;
    for (; isdigit((unsigned char)**text); ++*text)
        number = number * 10 + (**text - '0');
    if (**text == '.')
        for (++*text; isdigit((unsigned char)**text); ++*text)
            number += (scale /= 10) * (**text - '0');
    return number;
}

/* Returns the unit in seconds, or 0 if there is none. */
static double take_unit(const char **text) {
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"ns", 1e-9}, {"us", 1e-6}, {"µs", 1e-6}, {"ms", 1e-3}, {"s", 1}, {"m", 60}, {"h", 3600}};
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        if (strncmp(*text, units[i].name, strlen(units[i].name)) == 0) {
            *text += strlen(units[i].name);
            return units[i].seconds;
        }
    }
    return *skip_blanks(*text) ? 0 : 1;
}

double seconds_setting(const char *variable, double otherwise) {
    const char *text = setting(variable, NULL);
    double seconds = 0;
    while (text && *skip_blanks(text)) {
        double number = take_number(&text), unit = take_unit(&text);
        if (unit == 0)
            return otherwise;
        seconds += number * unit;
    }
    return text ? seconds : otherwise;
}
