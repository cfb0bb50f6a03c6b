/* Preloaded, it shifts a process's wall clock by the seconds in the file $WALL_CLOCK_OFFSET, a
 * native int64 that may be rewritten at any time. A time namespace cannot shift that clock, and
 * libfaketime 0.9.10 breaks sleeps on the monotonic one. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static const volatile int64_t *offset_s;
static int (*true_clock_gettime)(clockid_t, struct timespec *);

__attribute__((constructor)) static void map_offset(void)
{
	int file = open(getenv("WALL_CLOCK_OFFSET"), O_RDONLY);

	offset_s = mmap(NULL, sizeof *offset_s, PROT_READ, MAP_SHARED, file, 0);
	if (offset_s == MAP_FAILED)
		abort();
	close(file);
	true_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
	int failed = true_clock_gettime(clock, now);

	if (!failed && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE))
		now->tv_sec += *offset_s;
	return failed;
}

int gettimeofday(struct timeval *restrict now, void *restrict zone)
{
	struct timespec exact;

	clock_gettime(CLOCK_REALTIME, &exact);
	TIMESPEC_TO_TIMEVAL(now, &exact);
	return 0;
}

time_t time(time_t *copy)
{
	struct timespec exact;

	clock_gettime(CLOCK_REALTIME, &exact);
	if (copy)
		*copy = exact.tv_sec;
	return exact.tv_sec;
}
