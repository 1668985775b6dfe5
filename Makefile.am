ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -DFUSE_USE_VERSION=312 -DBINDIR='"$(bindir)"' \
	-I$(top_srcdir)/lib -I$(top_srcdir) \
	$(CORE_CFLAGS) $(FUSE_CFLAGS) $(JANSSON_CFLAGS) $(LIBGIT2_CFLAGS) $(CHECK_CFLAGS)
# Without -fno-semantic-interposition, nothing in the library that is not static is inlined.
AM_CFLAGS = -std=c11 -pthread -fno-semantic-interposition \
	-Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes \
	-Wmissing-prototypes -Wcast-qual -Wvla -Wno-unused-parameter $(WERROR) $(SANITIZE)

bin_PROGRAMS =
noinst_LTLIBRARIES =
EXTRA_DIST = .ci .clang-format .clang-tidy bootstrap LICENSE NEWS.md README.md docs examples
CLEANFILES = $(EXTRA_PROGRAMS) tests/*results.log bench/*.tsv bench/*.svg

# They keep their places, so that the links between them hold.
nobase_doc_DATA = README.md NEWS.md LICENSE $(wildcard $(srcdir)/docs/*.md $(srcdir)/docs/*.svg)

include lib/local.am
include fuse/local.am
include src/local.am
include man/local.am
include completion/local.am
include tests/local.am
include tests/ceph/local.am
include bench/local.am
include examples/local.am
include debian/local.am
