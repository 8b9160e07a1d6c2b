project('gnls', 'c', meson_version: '>= 1.3',
        default_options: ['buildtype=release', 'c_std=gnu17,c17'])

if get_option('portable')
  add_project_arguments('-DGNLS_PORTABLE', language: 'c')
endif

python = import('python').find_installation(pure: false)

# Only for the layout of a ufunc, which is the same in every version of NumPy.
numpy_headers = run_command(
  python, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()

# Each extension's level of optimization. Those at 1 spend their time in the kernels and in
# Python's C API, so a higher level only doubles the time that they take to compile.
extensions = {
  'linalg/_dense': '3',
  'linalg/_kernels': '3',
  'linalg/_operator': '1',
  'problem/_differences': '1',
  'problem/_model': '1',
  'solver/_minimizer': '1',
  'sparse/_loops': '3',
  'subproblems/_more_sorensen': '1',
  'trace/_tape': '1',
}

# Cython is run through the interpreter, so that a rebuild works without the environment on PATH.
# The garbage collector would take a quarter of its time, and free next to nothing.
cython = [
  python, '-c', 'import gc, runpy; gc.disable(); runpy.run_module("cython", run_name="__main__")',
  '-3', '--fast-fail', '-I', meson.project_source_root(),
  '-X', 'boundscheck=' + (get_option('boundscheck') ? 'True' : 'False'),
  '-X', 'wraparound=False,initializedcheck=False,cdivision=True,auto_pickle=False,binding=False',
]

# The memoryview code is compiled once, into a module that every extension shares.
python.extension_module(
  '_cyutility',
  custom_target(output: '_cyutility.c', command: [cython, '--generate-shared', '@OUTPUT@']),
  override_options: ['optimization=1'],
  subdir: 'gnls',
  limited_api: '3.11',
  install: true,
)

# No value changes by these. They let roots and choices between numbers be vectorized.
without_side_effects = meson.get_compiler('c').get_supported_arguments(
  '-fno-math-errno', '-fno-trapping-math',
)

compiled_sources = []
foreach extension, level : extensions
  package = extension.split('/')[0]
  name = extension.split('/')[1]
  translated = custom_target(
    input: 'gnls' / extension + '.pyx',
    output: package + name + '.c',
    depfile: package + name + '.c.dep',
    command: [cython, '--shared', 'gnls._cyutility', '--depfile', '@INPUT@', '-o', '@OUTPUT@'],
  )
  python.extension_module(
    name,
    translated,
    include_directories: 'gnls',
    c_args: ['-I' + numpy_headers] + (name == '_tape' ? without_side_effects : []),
    override_options: ['optimization=' + level],
    subdir: 'gnls' / package,
    limited_api: '3.11',
    install: true,
  )
  compiled_sources += [extension + '.pyx', extension + '.pxd']
endforeach

left_out = ['__pycache__']
foreach package : ['api', 'fitting', 'fitting/long', 'fitting/many', 'fitting/saved',
                   'fitting/starts', 'intake', 'linalg', 'models', 'problem', 'solver', 'sparse',
                   'subproblems', 'trace']
  left_out += [package / '__pycache__', package / 'kernels']
endforeach
install_subdir(
  'gnls',
  install_dir: python.get_install_dir(),
  exclude_files: compiled_sources,
  exclude_directories: left_out,
  install_tag: 'python-runtime',
)
