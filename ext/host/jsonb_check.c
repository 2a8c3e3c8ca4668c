/*
 * PostgreSQL reads jsonb without checking it. This accepts only the layout that PostgreSQL itself
 * writes, so that equality, hashing and ordering hold as well as memory safety.
 */
#include "host.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/jsonb.h"

/* numeric.c keeps its format private, but pg_upgrade keeps it fixed. */
#define NUMERIC_FORM_MASK 0xC000
#define NUMERIC_SHORT_FORM 0x8000
#define NUMERIC_SPECIAL_FORM 0xC000
#define NUMERIC_BASE 10000

static inline uint64 load_word(const char *bytes) {
  uint64 word;
  memcpy(&word, bytes, sizeof(word));
  return word;
}

/* Whether every byte is from 1 to 127, which any server encoding reads as ASCII. */
static inline bool is_plain_ascii(const char *text, uint32 length) {
  const uint64 ones = UINT64CONST(0x0101010101010101);
  uint64 seen = 0;
  if (length < 8) {
    for (uint32 at = 0; at < length; at++) seen |= (uint8)(text[at] | (text[at] - 1));
  } else {
    /* The last word may overlap the one before it. */
    for (uint32 at = 0; at < length; at += 8) {
      uint64 word = load_word(text + Min(at, length - 8));
      seen |= word | (word - ones);
    }
  }
  return (seen & (ones << 7)) == 0;
}

static inline bool is_valid_text(const char *text, uint32 length) {
  return is_plain_ascii(text, length) || pg_verifymbstr(text, length, true);
}

bool host_is_valid_text(const char *text, uint32 length) {
  return is_valid_text(text, length);
}

static bool is_valid_numeric(const char *numeric, uint32 length) {
  if (length < VARHDRSZ + 2 || length % 2 != 0) return false;
  if (!VARATT_IS_4B_U(numeric) || VARSIZE(numeric) != length) return false;
  const uint16 *digit = (const uint16 *)(numeric + VARHDRSZ);
  const uint16 *end = (const uint16 *)(numeric + length);

  uint16 header = *digit++;
  bool is_short = (header & NUMERIC_FORM_MASK) == NUMERIC_SHORT_FORM;
  if ((header & NUMERIC_FORM_MASK) == NUMERIC_SPECIAL_FORM) return false;
  if (!is_short && digit == end) return false;
  bool is_negative = header & (is_short ? 0x2000 : 0x4000);
  int scale = is_short ? (header >> 7) & 0x3F : header & 0x3FFF;
  int weight = is_short ? (header & 0x3F) - (header & 0x40) : (int16)*digit++;
  if (digit == end) return !is_negative && weight == 0;
  if (digit[0] == 0 || end[-1] == 0) return false;

  /* A decimal beyond the scale would be compared but never printed. */
  int decimals = 4 * ((int)(end - digit) - 1 - weight);
  for (int last = end[-1]; decimals > scale && last % 10 == 0; last /= 10) decimals--;
  for (; digit < end; digit++)
    if (*digit >= NUMERIC_BASE) return false;
  return decimals <= scale;
}

static inline bool is_key_before(const char *key, uint32 length, uint32 next_length) {
  if (length != next_length) return length < next_length;
  for (uint32 at = 0; at < length; at++)
    if (key[at] != key[length + at]) return (uint8)key[at] < (uint8)key[length + at];
  return false;
}

static bool is_valid_container(const char *container, uint32 length, bool is_root);

static inline bool is_valid_child(JEntry entry, const char *data, uint32 start, uint32 end) {
  if (JBE_ISSTRING(entry)) return is_valid_text(data + start, end - start);
  if (JBE_ISNULL(entry) || JBE_ISBOOL(entry)) return start == end;
  start = INTALIGN(start);
  if (start > end) return false;
  if (JBE_ISNUMERIC(entry)) return is_valid_numeric(data + start, end - start);
  return JBE_ISCONTAINER(entry) && is_valid_container(data + start, end - start, false);
}

static bool is_valid_container(const char *container, uint32 length, bool is_root) {
  check_stack_depth();
  if (length < sizeof(uint32)) return false;
  const JsonbContainer *header = (const JsonbContainer *)container;
  uint32 flags = header->header & ~JB_CMASK;
  uint32 count = JsonContainerSize(header);
  uint32 keys = flags == JB_FOBJECT ? count : 0;
  uint64 header_size = sizeof(uint32) + ((uint64)count + keys) * sizeof(JEntry);
  if (header_size > length) return false;
  if (flags == (JB_FARRAY | JB_FSCALAR)) {
    if (!is_root || count != 1 || JBE_ISCONTAINER(header->children[0])) return false;
  } else if (flags != JB_FARRAY && flags != JB_FOBJECT) {
    return false;
  }

  const char *data = container + header_size;
  uint32 data_length = length - header_size;
  uint32 previous = 0;
  uint32 start = 0;
  for (uint32 i = 0; i < count + keys; i++) {
    JEntry entry = header->children[i];
    uint32 end = JBE_OFFLENFLD(entry) + (JBE_HAS_OFF(entry) ? 0 : start);
    if (end < start || end > data_length) return false;
    if (i < keys && !JBE_ISSTRING(entry)) return false;
    if (i < keys && i > 0 && !is_key_before(data + previous, start - previous, end - start))
      return false;
    if (!is_valid_child(entry, data, start, end)) return false;
    previous = start;
    start = end;
  }
  return start == data_length;
}

/* The container must start on a multiple of four. */
bool host_is_valid_jsonb(const char *container, uint32 length) {
  return length <= JENTRY_OFFLENMASK && is_valid_container(container, length, true);
}
