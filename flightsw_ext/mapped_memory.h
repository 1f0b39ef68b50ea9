/* Surviving the loss of a mapped file's pages.
 *
 * Reading a page that the file no longer has, because it was cut short or the card failed, raises SIGBUS. For
 * watched ranges the handler maps zeros over the whole range and counts the loss; the read then goes on. The kernels
 * are safe on any table contents. Any other SIGBUS goes to the handler that was there before.
 */
#include <errno.h>
#include <signal.h>
#include <stdint.h>
#include <sys/mman.h>

enum { MAX_WATCHED = 4096 };

static volatile struct {
    uintptr_t start;
    size_t size; /* 0 marks a free slot */
    sig_atomic_t lost;
} watched[MAX_WATCHED];
static struct sigaction earlier_action;
static int handler_is_installed;

static void on_bus_error(int number, siginfo_t *info, void *context) {
    int saved_errno = errno;
    for (int slot = 0; slot < MAX_WATCHED && info->si_code > 0; slot++) {
        void *start = (void *)watched[slot].start;
        if ((uintptr_t)info->si_addr - watched[slot].start < watched[slot].size &&
            mmap(start, watched[slot].size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == start) {
            watched[slot].lost = 1;
            errno = saved_errno;
            return;
        }
    }
    sigaction(SIGBUS, &earlier_action, NULL);
    raise(number);
}

/* Returns the slot, or -1 when all are taken. */
static int watch_range(const void *start, size_t size) {
    if (!handler_is_installed) {
        struct sigaction action = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO | SA_ONSTACK};
        handler_is_installed = sigaction(SIGBUS, &action, &earlier_action) == 0;
    }
    for (int slot = 0; slot < MAX_WATCHED; slot++) {
        if (!watched[slot].size) {
            watched[slot].start = (uintptr_t)start;
            watched[slot].lost = 0;
            watched[slot].size = size;
            return slot;
        }
    }
    return -1;
}

static void unwatch_range(int slot) { watched[slot].size = 0; }

static int range_is_lost(int slot) { return watched[slot].lost; }
